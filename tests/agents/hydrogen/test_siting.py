import gymnasium as gym
import numpy as np
import pytest

import swapgym


def test_a_search_off_the_plan_that_stops_early_warns():
    env = gym.make("HydrogenSiting-v0")
    agent = swapgym.solve(env)
    assert agent.converged
    agent.seconds, start = 0, env.unwrapped.model.start_states()
    other = np.array([[int(agent.groups[0] == 0)]])
    with pytest.warns(RuntimeWarning, match="off its plan"):
        agent.regret(start, other)
