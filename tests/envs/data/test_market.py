from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy import integrate, optimize

import swapgym
from support import small
from swapgym.studies import v2g


def random_market(seed):
    rng = np.random.default_rng(seed)
    ranges = {
        "battery_cost": (5, 60),
        "waiting_cost": (0.003, 0.05),
        "fast_price": (100, 600),
        "balancing_pay": (0, 900),
    }
    shares = dict(zip(("adoption", "peak_share", "balancing_chance"), rng.random(3), strict=True))
    return swapgym.Market(**{name: rng.uniform(*ends) for name, ends in ranges.items()}, **shares)


@pytest.mark.parametrize("seed", range(12))
def test_closed_forms_agree_with_minimising_and_quadrature(seed):
    market, prices = random_market(seed), (95, 170)

    def year(trips, v2g):
        battery = market.battery(trips, *prices, v2g)
        road = (60 - battery) * trips
        home = 365 * battery if v2g else (365 - trips) * 10 + battery * trips
        sold = v2g * 0.9 * (battery - 10) * (365 - trips)
        return np.array(
            [market.peak_share * road / 6, (home + (1 - market.peak_share) * road) / 18, sold / 6]
        )

    for trips, adopts in ((12, True), (40, False), (90, True)):
        best = optimize.minimize_scalar(market.owner_cost, bounds=(10, 60), args=(trips, *prices, adopts))
        assert market.battery(trips, *prices, adopts) == pytest.approx(best.x, abs=1e-3)
    trips = np.linspace(10, 100, 200_001)
    total = integrate.simpson(
        market.adoption * year(trips, True) + (1 - market.adoption) * year(trips, False), x=trips
    )
    assert market.fleet(*prices) == pytest.approx(tuple(total * 2000 / 365 / 90), rel=1e-6, abs=1e-6)


def test_owners_choose_societys_battery_if_fast_charging_is_priced_at_cost():
    market = swapgym.Market(peak_share=0.5, fast_price=120 + 200)
    assert market.battery(20, 100, 140, True) == market.battery(20, 100, 140, True, service_cost=200) < 60
    assert replace(market, fast_price=500).battery(20, 100, 140, True) > market.battery(20, 100, 140, True)


def test_an_adopters_year_worked_by_hand():
    """On a quarter of the 345 short days the spare 30 kWh stand by, as 5 kW for the six peak hours."""
    market = swapgym.Market(
        battery_cost=20, waiting_cost=0.02, fast_price=400, balancing_chance=0.25, balancing_pay=600
    )
    long_trips = 20 * (20 * 0.4 + 0.02 * 20**2)
    earned = 345 * (0.75 * 0.9 * 30 * 0.15 + 0.25 * 5 * 0.6)
    expected = 20 * 40 + 365 * 40 * 0.1 + long_trips - earned
    assert market.owner_cost(40, 20, 100, 150, True) == pytest.approx(expected)


def test_the_peak_starts_at_four_and_cars_may_not_move_it():
    assert swapgym.Market().equilibrium().price_mean == pytest.approx([95.2] * 16 + [149.9] * 6 + [95.2] * 2)
    with pytest.raises(swapgym.ConfigError, match="make the off-peak hours the peak"):
        swapgym.Market(vehicles=2e7).equilibrium()


def test_both_regimes_occur_and_plants_break_even():
    few, many = (swapgym.Market(adoption=share).equilibrium() for share in (0.1, 0.2))
    assert few.spare_capacity and few.off_peak_load < few.peak_load
    assert not many.spare_capacity and many.off_peak_load == pytest.approx(many.peak_load)
    assert sum(many.price_mean) == pytest.approx(sum(few.price_mean))


def test_the_defaults_are_the_fit_and_meet_table_1():
    market = swapgym.Market()
    assert {name: getattr(market, name) for name in v2g.GUESSES} == pytest.approx(v2g.fit_market(), rel=0.01)
    prices_and_backup = [0, 1, 6]
    errors = np.abs(
        v2g.table_1(market)[prices_and_backup] / np.array(list(v2g.TABLE_1.values()))[prices_and_backup] - 1
    )
    assert (
        errors[1, 3] < 0.06 and (np.delete(errors, 7) < 0.005).all()
    )  # the paper's own last prices lose money


def test_an_equilibrium_prices_any_env(env_id):
    model, markets = small(env_id).unwrapped.model, [swapgym.Market(running_cost=cost) for cost in (20, 40)]
    low, high = (gym.make(env_id, scenario=model, prices=market.equilibrium().prices()) for market in markets)
    assert swapgym.solve(low).value != swapgym.solve(high).value
