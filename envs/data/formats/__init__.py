"""Each format becomes delimited text, so that one set of rules reads them all."""
