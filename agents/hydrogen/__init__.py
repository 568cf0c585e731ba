"""Reference agents for HydrogenSiting-v0."""
