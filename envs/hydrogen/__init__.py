"""HydrogenSiting-v0: a wind producer places electrolysis plants."""
