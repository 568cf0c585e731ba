"""Reference agents for ChargingHub-v0."""
