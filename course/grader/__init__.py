"""Grading submissions, and writing the grades out."""
