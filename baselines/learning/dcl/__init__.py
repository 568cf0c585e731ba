"""The rollout learner: approximate policy iteration after Deep Controlled Learning (DCL)."""
