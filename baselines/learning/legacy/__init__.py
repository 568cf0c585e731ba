"""Recipe version 1 of `ppo` and `rollout`, kept only so that released runs and suites can be repeated.

Version 1 of `ppo` has only hyperparameters here. It trains in `sb3/training.py`, as `a2c` and `dqn` do.
"""
