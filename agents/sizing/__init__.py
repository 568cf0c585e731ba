"""Sizing: how much equipment to buy. `dispatch.py` holds `swapgym.size`."""
