"""A hub whose cars give energy back."""

from functools import cache
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import swapgym
from support import assert_simulation_agrees, random_steps
from swapgym.agents.sizing.hub.annual_profit import Days, Design, operating_profit

ID = "ChargingHub-v0"
PRICES = (30, 900, -40, 500, 60)
# The grid is weak enough to limit charging, discharging and refilling.
SMALL = {
    "scenario": "tiny",
    "demand": 1.2,
    "sunlight": 500,
    "sun_levels": 1,
    "storage_steps": 4,
    "grid_kw": 70,
    "price_mean": PRICES,
    "price_std": 0,
    "price_levels": 1,
    "horizon": 5,
    "discharge_kwh": 30,
    "discharge_efficiency": 0.9,
    "discharge_fee": 0.02,
}


def bill(kwh, price):
    return kwh * price * (0.6 if kwh < 0 < price else 1)


def storage_kwh(steps):
    return 40 * steps * (1 / 0.95 if steps > 0 else 0.95)


def options(hour, stored, cars, drained):
    """The small hub's rules, written apart from the env: each feasible action, its reward and its result."""
    price = PRICES[hour] / 1000
    for move, charged, drain in product((-1, 0, 1), range(3), range(-2, 3)):
        both = storage_kwh(move) - drain * (27 if drain > 0 else 30 / 0.9)
        load = both + 40 * charged
        fits = 1 <= stored + move <= 4 and 0 <= drained + drain <= cars - charged
        if fits and abs(both) <= 70 and load <= 70:
            net = max(load - 30, -70) if price >= 0 else load
            costs = 0.008 * abs(storage_kwh(move)) + (cars - charged) + 0.02 * 27 * max(drain, 0)
            after = stored + move, cars - charged, drained + drain
            yield (1 + move, charged, 2 + drain), 12 * charged - bill(net, price) - costs, after


@cache
def brute_force(hour, stored, cars, drained):
    if hour == 5:
        return -bill(storage_kwh(2 - stored), 0.29) - drained * 30 / 0.9 * 0.29

    def expected(stored, cars, drained):
        chances = stats.poisson.pmf(range(3 - cars), 1.2)
        later = [brute_force(hour + 1, stored, cars + new, drained) for new in range(3 - cars)]
        return np.average(later, weights=chances)

    return max(reward + expected(*after) for _, reward, after in options(hour, stored, cars, drained))


def test_the_optimum_the_feasible_actions_and_the_masks_are_those_of_brute_force():
    env = gym.make(ID, **SMALL)
    agent, model = swapgym.solve(env), env.unwrapped.model
    every = model.every_action()
    for hour, stored, cars, drained in product(range(5), range(1, 5), range(3), range(3)):
        state = np.array([[hour, 0, stored, cars, 0, drained]])
        if drained > cars:
            with pytest.raises(swapgym.SwapGymError, match="no state"):
                model.observe(state)
            continue
        assert agent.values(model.observe(state))[0] == pytest.approx(
            brute_force(hour, stored, cars, drained)
        )
        feasible = np.array([action for action, _, _ in options(hour, stored, cars, drained)])
        clipped = model.clip(state.repeat(len(every), axis=0), every)
        np.testing.assert_array_equal(np.unique(clipped, axis=0), feasible)
        marked = [np.isin(range(count), feasible[:, i]) for i, count in enumerate(model.choices)]
        np.testing.assert_array_equal(model.masks(state)[0], np.concatenate(marked))
    plain = {name: value for name, value in SMALL.items() if "discharge" not in name}
    assert agent.value > swapgym.solve(gym.make(ID, **plain)).value + 1


@pytest.mark.long
def test_the_env_and_the_vector_env_follow_those_rules():
    env, envs, discharged = gym.make(ID, **SMALL).unwrapped, gym.make_vec(ID, 1, **SMALL), 0
    for seed in range(40):
        envs.reset(seed=seed)
        for obs, action, (after, reward, terminated, _, info) in random_steps(env, seed, 5):
            now, then = env.decode(obs), env.decode(after)
            rules = {row[0]: row[1:] for row in options(*map(now.get, ("hour", "stored", "cars", "drained")))}
            earned, left = rules[tuple(env.last_action)]
            end = brute_force(5, *left) if terminated else 0
            assert (then["stored"], info["waiting"], then["drained"]) == left
            assert reward == pytest.approx(earned + end)
            assert info["discharged"] == max(then["drained"] - now["drained"], 0)
            assert info["reward_discharge"] == pytest.approx(-0.02 * 27 * info["discharged"])
            seen, rewards, *_ = envs.step(action[None])
            assert np.array_equal(seen[0], after) and rewards[0] == pytest.approx(reward)
            discharged += info["discharged"]
    assert discharged > 20
    assert_simulation_agrees(gym.make_vec(ID, 4000, **SMALL))


@pytest.mark.long
def test_the_price_threshold_gains_from_discharging_and_the_other_rules_are_as_without_it():
    keywords = {"scenario": "tiny", "price_mean": [20, 20, 2000, 20], "sell_share": 1, "grid_kw": 300}
    plain, discharging = (
        {
            name: swapgym.make_baselines(gym.make(ID, **keywords, discharge_kwh=kwh), name)[name].returns(200)
            for name in ("no-storage", "self-consumption", "price-threshold")
        }
        for kwh in (None, 40)
    )
    assert discharging.pop("price-threshold").mean() > plain.pop("price-threshold").mean() + 100
    np.testing.assert_equal(discharging, plain)


@pytest.mark.parametrize(("kwh", "cheap_hours"), [(30, 12), (100, 4)])
def test_the_operating_programs_gain_has_its_closed_form(kwh, cheap_hours):
    """One car an hour. The dear hours limit what they give, or else the cheap hours what they get back."""
    prices = np.where(np.arange(24) < cheap_hours, 0.05, 0.5)
    days = Days(np.ones(1), prices[None], np.zeros((1, 24)), np.full((1, 24), 1 / 24))
    terms = {"discharge_kwh": kwh, "discharge_efficiency": 0.9, "discharge_fee": 0.02}
    plain, discharging = (
        operating_profit(
            gym.make(ID, scenario="paper", car_kwh=1e-3, **fields).unwrapped.model, Design(0, 0, 25, 24), days
        )
        for fields in ({}, terms)
    )
    cycled = min(kwh * (24 - cheap_hours), 100 * cheap_hours)
    assert discharging - plain == pytest.approx(cycled * (0.9 * (0.5 - 0.02) - 0.05 / 0.9), rel=1e-3)


def test_a_hub_without_discharging_stores_no_new_field_and_one_with_it_is_saved_whole(tmp_path):
    assert not [name for name in gym.make(ID).unwrapped.config.as_dict() if "discharge" in name]
    env = gym.make(ID, **SMALL)
    swapgym.solve(env).save(tmp_path / "agent.npz")
    assert swapgym.load(tmp_path / "agent.npz", env).model.discharge == (30, 0.9, 0.02)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"discharge_fee": 0.1}, "without discharge_kwh"), ({"discharge_kwh": 195}, "to refill a car")],
)
def test_terms_that_cannot_work_are_refused(keywords, message):
    with pytest.raises(swapgym.ConfigError, match=message):
        gym.make(ID, **keywords)
