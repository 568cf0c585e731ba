"""Scoring any policy against the optimum."""
