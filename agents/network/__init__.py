"""Reference agents for SwapNetwork-v0."""
