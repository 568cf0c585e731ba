"""Learners: standard RL algorithms with tuned hyperparameters, and policy iteration by rollouts."""
