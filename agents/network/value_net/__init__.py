"""A network policy that looks one hour ahead, to a small neural net of the cost from then on."""
