"""Scenario files, fitted envs and replay."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import swapgym
from support import DATA, SWAP_IDS, small, write_history

HOURS = pd.date_range("2024-01-01", periods=168 * 4, freq="h")


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_a_printed_scenario_gives_the_same_env(cli, env_id, suffix):
    scenarios = list(small(env_id).unwrapped.model.scenarios)
    for name in {scenarios[0], scenarios[-1]}:
        text = cli(f"scenario {name} --env {env_id} {'--json' * (suffix == 'json')}")
        Path(f"mine.{suffix}").write_text(text, "utf-16")  # as PowerShell's > saves it
        assert (
            gym.make(env_id, scenario=f"mine.{suffix}").unwrapped.config
            == gym.make(env_id, scenario=name).unwrapped.config
        )


def test_a_scenarios_data_lie_beside_it_and_keywords_win(cli):
    Path("site").mkdir()
    write_history(Path("site"))
    Path("site/a.toml").write_text(
        'env = "SAIRP-v0"\nbase = "tiny"\narrivals = "log.csv"\n'
        'prices = { file = "export.csv", zone = "North" }'
    )
    config = json.loads(cli("benchmark --scenario site/a.toml --set discharge_revenue=0 --json"))["config"]
    mean = swapgym.read_prices("site/export.csv", "North").mean()
    assert np.mean(config["charge_cost"]) == pytest.approx(mean * 0.4e-3) and config["discharge_revenue"] == [
        0
    ]
    assert np.mean(config["demand"]) == pytest.approx(swapgym.read_arrivals("site/log.csv").mean())
    assert "it is for SAIRP-v0" in cli("benchmark SwapStation-v0 --scenario site/a.toml", fails=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bay = 3", "a.toml: unknown field 'bay'"),
        ("bays = ", "not valid TOML"),
        ("format = 2", "format 2"),
        ('prices = { file = "x.csv", zon = "A" }', "did you mean 'zone'"),
        ('prices = "x.csv"', "x.csv: No such file"),
    ],
)
def test_a_bad_scenario_file_names_the_cause(cli, text, message):
    Path("a.toml").write_text(text)
    assert message in cli("benchmark --scenario a.toml", fails=True)


def test_a_scenario_file_of_format_1_still_opens():
    stored = gym.make("SwapNetwork-v0", scenario=DATA / "format1_pair.toml").unwrapped.config
    assert [(site.name, site.bays) for site in stored.stations] == [("depot", 3), ("downtown", 1)]


@pytest.mark.parametrize("env_id", SWAP_IDS)
def test_each_swap_env_takes_prices_and_arrivals(env_id):
    prices, arrivals = pd.Series(50.0 + HOURS.hour, HOURS), pd.Series(HOURS.hour % 3, HOURS)
    model = gym.make(env_id, prices=prices, arrivals=arrivals).unwrapped.model
    np.testing.assert_allclose(model.level_prices()[:24].mean(axis=1), prices[:24])
    np.testing.assert_allclose(model.mean_arrivals[:24].sum(axis=1), arrivals[:24], atol=1e-7)


@pytest.mark.long
@pytest.mark.parametrize("env_id", SWAP_IDS)
def test_no_policy_beats_hindsight(env_id):
    rng = np.random.default_rng(0)
    prices, arrivals = (
        pd.Series(values, HOURS) for values in (rng.normal(50, 9, 672), rng.poisson(0.4, 672))
    )
    result = swapgym.replay(small(env_id), prices, arrivals, weeks=2)
    assert list(result.returns.index.day) == [15, 22] and "only for the fitted model" in str(result.notes)
    assert (result.returns.max(axis=1) <= result.returns["hindsight optimum"] + 1e-9).all()
    assert 0 < result.gaps["fitted DP"] < result.gaps["random"]
    best, random = (sum(result.returns[name]) for name in ("hindsight optimum", "random"))
    assert result.gaps["random"] == pytest.approx((best - random) / abs(best))


@pytest.mark.long
def test_a_station_that_is_too_large_to_solve_is_replayed_against_a_bound():
    rng = np.random.default_rng(0)
    prices, arrivals = (
        pd.Series(values, HOURS) for values in (rng.normal(50, 9, 672), rng.poisson(1.5, 672))
    )
    result = swapgym.replay(gym.make("SwapStation-v0", scenario="large", price_levels=3), prices, arrivals)
    assert result.gaps["hindsight bound"] == 0 < result.gaps["MADP by bay"] < result.gaps["charge-now"]
    assert "day-ahead" not in result.gaps and "day-ahead is left out" in str(result.notes)


def test_replay_pays_the_real_prices_and_fits_only_earlier_weeks():
    """With one driver an hour and one-hour charging, a policy that always charges pays each hour's price."""
    prices = pd.Series(np.where(HOURS.day < 22, 50.0, 80.0 + HOURS.hour), HOURS)
    env = gym.make("SwapStation-v0", scenario="tiny", charge_kwh=10)
    result = swapgym.replay(env, prices, pd.Series(1, HOURS), {"mine": lambda obs: 3})
    assert set(result.model.config.price_mean) == {50}
    assert result.returns["mine"].item() == pytest.approx(-(prices[-167:].sum() + prices[-168:].mean()) / 100)


def test_a_price_that_is_missing_from_a_replayed_week_is_the_mean_of_its_neighbours():
    env, prices = gym.make("SwapStation-v0", scenario="tiny"), pd.Series(50.0 + HOURS.hour, HOURS)
    with pytest.warns(UserWarning, match="1 of the 672 hours"):
        gapped = swapgym.replay(env, prices.drop(HOURS[-30]))
    pd.testing.assert_frame_equal(gapped.returns, swapgym.replay(env, prices).returns)


def test_inspect_says_what_was_read(cli):
    write_history(Path())
    assert "'North', 'South'" in cli("inspect export.csv", fails=True)
    facts = json.loads(cli("inspect export.csv --zone south --json --plot fit.png"))
    assert (facts["hours"], facts["first_hour"]) == (8 * 168, "2024-01-01T00:00:00+01:00")
    assert Path("fit.png").exists() and "arrivals" in cli("inspect log.csv").split()


@pytest.mark.filterwarnings("ignore:.*hours that it spans are missing")
def test_an_hour_without_a_price_keeps_its_arrivals_in_a_replay():
    prices, arrivals = pd.Series(50.0, HOURS), pd.Series(1, HOURS)
    whole, holed = (
        swapgym.replay(gym.make("SwapStation-v0", scenario="tiny"), given, arrivals).returns.iloc[0, 0]
        for given in (prices, prices.drop(HOURS[-30]))
    )
    assert holed == pytest.approx(whole) == pytest.approx(-168 * 60 * 50e-3)


@pytest.mark.filterwarnings("ignore:.*hours that it spans are missing")
def test_a_replayed_week_has_the_prices_and_the_arrivals_of_the_same_dates():
    """The last week lacks too many prices, and has more drivers than the one before."""
    prices = pd.Series(50.0, HOURS).drop(HOURS[-30:-25])
    arrivals = pd.Series(np.where(HOURS.day < 22, 1, 2), HOURS)
    env = gym.make("SwapStation-v0", scenario="tiny")
    result = swapgym.replay(env, prices, arrivals, {"idle": lambda obs: 0})
    assert result.returns.index.day.tolist() == [15]
    assert result.returns["hindsight optimum"].item() == pytest.approx(-168 * 60 * 50e-3)
    assert result.metrics["idle"]["served_at_once"] == pytest.approx(8 / 168)  # the batteries that start full
    assert "Whole weeks among them: 2" in result.notes[0] and "noise can decide" in " ".join(result.notes)


def test_a_replay_says_when_it_pairs_other_dates_or_fits_to_little():
    prices, arrivals = pd.Series(50.0, HOURS), pd.Series(1, HOURS + pd.Timedelta(weeks=52))
    notes = swapgym.replay(gym.make("SwapStation-v0", scenario="tiny"), prices, arrivals, weeks=3).notes
    assert "are paired" in notes[0] and notes[1].endswith(
        "168 earlier hours. That is too few for a good fit."
    )


def test_inspect_lists_a_logs_gaps(cli):
    times = HOURS[~HOURS.day.isin([3, 4, 5, 6, *range(12, 20)])].repeat(2) + pd.to_timedelta(
        np.random.default_rng(0).integers(0, 3600, 768), "s"
    )
    pd.DataFrame({"arrival": times}).to_csv("log.csv", index=False)
    assert "of 2: 8 days from 2024-01-12, 4 days from 2024-01-03." in cli("inspect log.csv")


@pytest.mark.parametrize("file", ["sized.toml", "sized.json"])
def test_a_saved_plan_is_a_scenario_with_its_equipment(cli, file):
    printed = cli(f"size --scenario tiny --set wait_cost=25 --battery-cost 9000 --json --save {file}")
    plan, sized = json.loads(printed)["plans"][0], gym.make("SwapStation-v0", scenario=file).unwrapped.config
    changes = {"wait_cost": 25, "batteries": plan["batteries"], "bays": plan["bays"]}
    assert sized == gym.make("SwapStation-v0", scenario="tiny", **changes).unwrapped.config
    assert "only once" in cli(f"size --bay-cost 1 --bay-cost 2 --save {file}", fails=True)
    Path("costs.toml").write_text("battery_cost = 9000")
    assert "--battery-cost" in cli("size --scenario costs.toml", fails=True)


def test_a_saved_hub_has_the_equipment_of_its_plan(cli):
    plan = json.loads(cli("size ChargingHub-v0 --effort 0.25 --json --save hub.toml"))["plans"][0]
    equipment = {name: plan[name] for name in ("solar_area", "storage_kw", "slots")}
    saved, expected = (gym.make("ChargingHub-v0", **given) for given in ({"scenario": "hub.toml"}, equipment))
    assert saved.unwrapped.config == expected.unwrapped.config


@pytest.mark.parametrize(("kind", "flag"), [("prices", "--stamps"), ("arrivals", "--arrivals-stamps")])
def test_stamps_that_are_interval_ends_move_the_fitted_week_back_an_hour(cli, kind, flag):
    column, field = {"prices": ("price [EUR/MWh]", "price_mean"), "arrivals": ("swaps", "demand")}[kind]
    pd.DataFrame({"time": HOURS, column: HOURS.hour % 5}).to_csv("data.csv", index=False)
    start, end = (
        json.loads(cli(f"scenario tiny --{kind} data.csv {flag} {stamps} --json"))[field]
        for stamps in ("start", "end")
    )
    np.testing.assert_allclose(end[:23], start[1:24])
    assert end[:23] != start[:23]
