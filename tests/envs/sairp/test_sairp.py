from fractions import Fraction
from math import floor

import gymnasium as gym
import numpy as np
import pytest

import swapgym
from support import random_sairp, random_steps

ID = "SAIRP-v0"


def at(full, capacity, **keywords):
    env = gym.make(ID, **keywords).unwrapped
    env.reset(seed=0)
    env.state = [0, 0, full, round((capacity - 0.8) / env.config.capacity_step)]
    return env


def test_the_papers_worked_example():
    env = at(80, 0.85, scenario="realistic-1", capacity_step=0.01, degradation=0.01, demand=0)
    now = env.decode(env.step([100 + 10, 5])[0])
    assert (now["full"], now["capacity"]) == (95, 0.86)


@pytest.mark.parametrize("seed", range(20))
def test_an_hour_follows_the_equations_in_exact_fractions(seed):
    keywords = random_sairp(seed, capacity_rounding="nearest", horizon=30)
    env, size = gym.make(ID, **keywords), keywords["batteries"]
    step, wear = Fraction(str(keywords["capacity_step"])), Fraction(str(keywords["degradation"]))
    for obs, _, (after, reward, terminated, _, info) in random_steps(env, seed, 90):
        old, new = env.unwrapped.decode(obs), env.unwrapped.decode(after)
        charged, discharged, replaced, hour = (
            info["charged"],
            info["discharged"],
            info["replaced"],
            old["hour"],
        )
        assert charged + replaced <= old["empty"] and max(charged, discharged) <= keywords["plugs"]
        assert info["served"] == min(info["arrivals"], old["full"] - discharged) >= 0
        assert new["full"] == old["full"] + replaced + charged - discharged - info["served"]
        mean = (
            Fraction(str(old["capacity"])) * (size - replaced) - wear * (charged + discharged) + replaced
        ) / size
        capacity = floor(mean / step + Fraction(1, 2)) * step
        assert info["worn_out"] == (capacity < Fraction(4, 5)) and terminated == (
            info["worn_out"] or hour == 29
        )
        assert info["worn_out"] or new["capacity"] == float(capacity)
        sold = info["served"] * (old["capacity"] - 0.6)
        sold += new["full"] * (new["capacity"] - 0.6) * (terminated and not info["worn_out"])
        energy = (
            keywords["discharge_revenue"][hour % 3] * discharged - keywords["charge_cost"][hour % 3] * charged
        )
        bought = keywords["replacement_cost"][hour % 2] * replaced
        assert reward == pytest.approx(keywords["swap_revenue"] * sold / 0.2 + energy - bought, abs=1e-9)


def test_a_tie_rounds_up_so_that_a_small_batch_is_free_of_wear():
    capacities = [at(0, 0.9, scenario="realistic-3").step([100 + batch, 0])[0] for batch in (10, 11)]
    assert at(0, 0.9, scenario="realistic-3").decode(np.array(capacities))["capacity"].tolist() == [
        0.9,
        0.899,
    ]


def test_stochastic_rounding_is_unbiased():
    envs = gym.make_vec(ID, 40_000, capacity_rounding="stochastic")
    envs.reset(seed=0)
    capacity = envs.decode(envs.step(np.tile([7 - 2, 0], (40_000, 1)))[0])["capacity"]
    assert set(capacity) == {0.996, 0.997}
    assert capacity.mean() == pytest.approx(1 - 2 * 0.013 / 7, abs=4 * 0.0005 / 200)


def test_clipping_settles_replacement_first():
    env = at(2, 0.9)
    info = env.step([14, 4])[4]
    assert (info["replaced"], info["charged"], info["clipped"]) == (4, 1, True)


@pytest.mark.parametrize(("capacity", "cap"), [(0.8, 2), (0.99, 50), (1.0, 100)])
def test_the_cap_of_theorem_1_gives_the_papers_examples(capacity, cap):
    env = at(0, capacity, scenario="realistic-1", capacity_step=0.01, max_replacements="theorem-1")
    assert env.step([100, 100])[4]["replaced"] == cap


def test_all_82_scenarios_build():
    names = gym.make(ID).unwrapped.model.scenarios
    assert len({gym.make(ID, scenario=name).unwrapped.config for name in names}) == 82


def test_the_month_starts_on_a_friday():
    env = gym.make(ID, scenario="realistic-1", render_mode="ansi")
    env.reset()
    assert env.render().startswith("Fri 00:00")


def test_a_step_that_does_not_divide_the_range_is_refused():
    with pytest.raises(swapgym.ConfigError, match="capacity_step must divide"):
        gym.make(ID, capacity_step=0.03)
