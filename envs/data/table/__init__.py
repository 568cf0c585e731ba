"""A table of delimited text: its layout, its cells, and the roles of its rows and columns."""
