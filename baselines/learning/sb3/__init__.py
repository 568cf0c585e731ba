"""Training with Stable-Baselines3, and reading its saved models."""
