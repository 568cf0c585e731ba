import gymnasium as gym
import numpy as np
import pytest

import swapgym
from support import random_station, small


def gap(agent, env):
    return swapgym.evaluate(agent, env, exact=True).gap


@pytest.mark.parametrize("seed", range(8))
def test_a_pass_over_every_state_without_the_projection_is_exact(seed):
    env = gym.make("SwapStation-v0", **random_station(seed))
    agent = swapgym.adp(env, "avi", iterations=1, share=1)
    assert agent.estimate == pytest.approx(swapgym.solve(env).value, abs=1e-9) and gap(agent, env) < 1e-9


@pytest.mark.parametrize("discount", [0.9, 0.99999])
def test_with_no_end_too(discount):
    env = small("SwapStation-v0", horizon=None, discount=discount)
    agent = swapgym.adp(env, "avi", share=1)
    assert agent.estimate == pytest.approx(swapgym.solve(env).value, rel=1e-4) and gap(agent, env) < 1e-4


@pytest.mark.long
def test_the_projection_keeps_the_order_and_beats_plain_iteration(tmp_path):
    env = gym.make("SwapStation-v0", horizon=48, price_levels=3)
    monotone, plain = (swapgym.adp(env, method, iterations=4, share=0.3) for method in ("MADP", "avi"))
    assert (np.diff(monotone.rule.values, axis=1) >= -1e-9).all() and np.diff(
        plain.rule.values, axis=1
    ).min() < -1
    assert gap(monotone, env) < 0.7 * gap(plain, env)
    trained = swapgym.adp(env)
    assert gap(trained, env) < 0.02
    trained.save(tmp_path / "a.npz")
    assert gap(swapgym.load(tmp_path / "a.npz"), env) == gap(trained, env)


def test_more_stock_is_worse_only_at_negative_prices():
    optimum = swapgym.solve(gym.make("SwapStation-v0"))
    model, cells = optimum.model, optimum.backup.cell_states()
    states = np.repeat(cells[cells[:, 2:].sum(axis=1) < 24], 7, axis=0)
    states[:, 1], prices = np.arange(len(states)) % 7, []
    for states[:, 0] in range(168):
        falls = optimum.state_values(states + [0, 0, 1, 0, 0]) < optimum.state_values(states) - 1e-9  # noqa: RUF005
        prices += model.describe(states[falls])["price"].tolist()
    assert len(prices) == 169 and max(prices) < 0


def test_the_benchmark_has_it_and_a_huge_table_is_refused():
    assert 0 <= swapgym.benchmark(small("SwapStation-v0"), episodes=2)["MADP"].gap < 0.02
    with pytest.raises(swapgym.TooLargeError, match="madp-bays"):
        swapgym.adp(gym.make("SwapStation-v0", scenario="bay-area"), "madp")
