import pytest

from swapgym.wrappers.pettingzoo import NetworkParallelEnv


@pytest.mark.parametrize("ending", [{"horizon": 5}, {"horizon": None, "max_episode_steps": 5}])
def test_the_agents_leave_when_the_episode_ends_and_return_at_reset(ending):
    env = NetworkParallelEnv(scenario="pair", **ending)
    for _ in range(2):
        env.reset(seed=0)
        for _ in range(5):
            assert env.agents == env.possible_agents
            *_, terminated, truncated, _ = env.step({a: env.action_space(a).sample() for a in env.agents})
        assert env.agents == []
        assert (truncated if ending["horizon"] is None else terminated) == dict.fromkeys(terminated, True)
