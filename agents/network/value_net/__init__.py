"""A network policy by one-step lookahead on a small neural net of the post-decision cost-to-go."""
