"""Saving and loading agents, and the caches of results: `solve_cache.py` on disk, `memo.py` in memory."""
