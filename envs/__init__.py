"""The problems, and the single and the vector environment that run any of them."""
