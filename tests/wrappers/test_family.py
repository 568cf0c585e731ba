import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import swapgym
from swapgym import wrappers

BASE = gym.make("SwapStation-v0", scenario="tiny", horizon=14)


def test_each_episode_shows_the_factors_of_its_own_station_and_none_is_a_test_station():
    family, base, seen = swapgym.StationFamily(BASE), BASE.unwrapped.model.config, set()
    family.reset(seed=0)
    for _ in range(500):
        obs, config = family.reset()[0], family.unwrapped.model.config
        ratios = [
            np.ravel(getattr(config, name))[0] / np.ravel(getattr(base, name))[0]
            for name in family.factor_names
        ]
        np.testing.assert_allclose(4.0 ** obs[-4:], ratios, rtol=1e-5)
        seen.add(config)
    assert len(seen) == 64
    for name in family.test_stations:
        family.stay_at(name)
        assert family.unwrapped.model.config not in seen


def test_a_shock_lasts_two_sevenths_and_a_policy_is_scored_against_that_stations_optimum():
    family = swapgym.StationFamily(BASE)
    family.stay_at("demand shock")
    factors = [4.0 ** family.reset(seed=0)[0][-4], *(4.0 ** family.step(0)[0][-4] for _ in range(13))]
    np.testing.assert_allclose(factors, [1] * 4 + [1.7] * 4 + [1] * 6, rtol=1e-5)
    demand = np.array(BASE.unwrapped.model.config.demand[:14]) * np.round(factors, 2)
    by_hand = gym.make("SwapStation-v0", scenario="tiny", horizon=14, demand=demand)
    found, expected = (swapgym.evaluate(lambda obs: 1, env, 20) for env in (family, by_hand))
    assert (found.gap, found.reference_return) == pytest.approx((expected.gap, expected.reference_return))


@pytest.mark.filterwarnings("ignore:.*(different from the unwrapped|not having a spec)")
def test_it_is_a_seeded_env_that_takes_wrappers():
    family = swapgym.StationFamily(BASE)
    check_env(family, skip_render_check=True)
    twin = wrappers.shape_reward(wrappers.time_features(copy.deepcopy(family)))
    assert np.array_equal(twin.reset(seed=3)[0], family.reset(seed=3)[0])


@pytest.mark.parametrize(
    "use", [swapgym.solve, lambda env: swapgym.evaluate(lambda obs: 1, env), wrappers.expected_reward]
)
def test_what_needs_one_problem_refuses_a_family(use):
    with pytest.raises(swapgym.SwapGymError, match=r"stay_at|one problem"):
        use(swapgym.StationFamily(BASE))
