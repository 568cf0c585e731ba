"""Approximate dynamic programming."""
