"""Looking through a user's wrappers: which env is inside, what they do to it, and how to run it unharmed."""
