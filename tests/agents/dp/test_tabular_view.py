import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from quantecon.markov import DiscreteDP, backward_induction

import swapgym

pytestmark = pytest.mark.filterwarnings("ignore:infinite horizon solution methods")


@pytest.fixture(params=["SwapStation-v0", "SAIRP-v0"])
def view(request):
    return swapgym.tabular(gym.make(request.param, scenario="tiny"))


def test_quantecon_finds_the_optimum_from_the_arrays(view):
    rewards, transitions, states, actions = view.arrays()
    np.testing.assert_allclose(transitions.sum(axis=1), 1)
    values, policies = backward_induction(DiscreteDP(rewards, transitions, 1, states, actions), 24)
    assert values[0] @ view.initial_state_distrib == pytest.approx(swapgym.solve(view.model).value)
    assert swapgym.evaluate(view.agent(policies[0]), view.model, exact=True).gap < 1e-9


def test_p_obeys_bellmans_equation_and_states_round_trip(view):
    values = np.append(swapgym.solve(view.model).state_values(view.states), 0)
    for state in range(0, view.n_states - 1, 23):
        q = [
            sum(p * (reward + values[after]) for p, after, reward, _ in rows)
            for rows in view.P[state].values()
        ]
        assert max(q) == pytest.approx(values[state]) and view.encode(**view.decode(state)) == state
    assert view.P[len(view.P) - 1][0] == [(1.0, view.n_states - 1, 0.0, True)]


def test_it_steps_as_p_says(view):
    check_env(view, skip_render_check=True)
    view.action_space.seed(0)
    state, _ = view.reset(seed=0)
    for _ in range(200):
        after, reward, terminated, _, _ = view.step(action := view.action_space.sample())
        assert (after, reward, terminated) in [row[1:] for row in view.P[state][action]]
        state = view.reset()[0] if terminated else after


def test_a_large_scenario_is_refused_with_its_size():
    with pytest.raises(swapgym.TooLargeError, match=r"e\+0\d states.*tiny"):
        swapgym.tabular(gym.make("SwapStation-v0"))
    with pytest.raises(swapgym.TooLargeError, match="Use a shorter horizon"):
        swapgym.tabular(gym.make("SwapNetwork-v0", scenario="pair"))
