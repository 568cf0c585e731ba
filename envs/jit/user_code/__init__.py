"""Compiling a user's Python with numba, so that it gives Python's result or an error."""
