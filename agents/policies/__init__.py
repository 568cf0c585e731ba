"""Policies that need no solver, and the simulation of a policy without an env."""
