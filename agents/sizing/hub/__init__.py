"""Sizing a charging hub with surrogate models."""
