"""Reference agents for SwapStation-v0."""
