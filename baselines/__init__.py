"""Heuristics and learners, and the benchmarks that compare them."""
