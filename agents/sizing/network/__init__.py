"""Sizing a network, or a large station, by simulation."""
