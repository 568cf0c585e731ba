"""Sizing one station exactly, by branch and bound over batteries and bays."""
