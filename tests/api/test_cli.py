import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import swapgym
from support import SMALL, TABLE_IDS

TINY = "benchmark --scenario tiny --episodes 50"


def results(text):
    return {row["policy"]: row for row in json.loads(text)["results"]}


@pytest.mark.long
def test_with_no_arguments_it_benchmarks_the_default_station(cli):
    rows = {line.split()[0]: line for line in cli("benchmark").splitlines() if line}
    assert "-439.54" in rows["optimal"] and "-558.79" in rows["charge-now"] and "27.13%" in rows["charge-now"]
    assert {"random", "base-stock", "price-threshold", "look-ahead", "MADP"} < set(rows)


@pytest.mark.long
def test_every_env_is_benchmarked_and_plotted(cli, env_id):
    shorter = "--set horizon=6" if env_id in TABLE_IDS else ""
    line = f"benchmark {env_id} --scenario {SMALL[env_id]['scenario']} {shorter} --episodes 50"
    rows = results(cli(f"{line} --json --plot a.png"))
    assert rows["optimal"]["gap"] == 0 < rows["random"]["gap"]
    assert imread("a.png").std() > 0.05


@pytest.mark.parametrize("name", ["plain", "with_env", "Agent", "make", "instance"])
def test_a_users_policy_is_scored(cli, name):
    Path(f"mine_{name}.py").write_text(
        """
print("noise")
def plain(obs): return 3
def with_env(obs, env): return env.unwrapped.decode(obs)["max_starts"]
class Agent:
    def __init__(self, env=None): pass
    def predict(self, obs): return 3, None
def make(env): return plain
instance = Agent()
"""
    )
    rows = results(cli(f"{TINY} --exact --json --policy mine_{name}.py:{name} --policy mine_{name}:{name}"))
    for spec in (f"mine_{name}.py:{name}", f"mine_{name}:{name}"):
        assert rows[spec]["gap"] == pytest.approx(rows["charge-now"]["gap"])


def test_set_changes_any_field(cli):
    config = json.loads(cli(f"{TINY} --json --set bays=2 --set charge_kwh=5,6 --set price_mean=[-5]"))[
        "config"
    ]
    assert (config["bays"], config["charge_kwh"], config["price_mean"]) == (2, [5, 6], [-5])


def test_prices_are_fitted_from_a_file(cli):
    times = pd.date_range("2024-01-01", periods=168 * 4, freq="h", tz="America/Chicago")
    rows = (f"{time.isoformat()},{time.day_of_week * 24 + time.hour}" for time in times)
    Path("prices.csv").write_text("\n".join(["timestamp,price", *rows]))
    config = json.loads(cli(f"{TINY} --json --prices prices.csv"))["config"]
    np.testing.assert_allclose(config["price_mean"], np.arange(168))


def test_list_and_version(cli, env_id):
    assert env_id in cli("list") and "default" in cli(f"list {env_id}")
    assert cli("--version") == f"swapgym {swapgym.__version__}\n"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("benchmrk", "did you mean 'benchmark'"),
        ("benchmark SwapStaton-v0", "did you mean 'SwapStation-v0'"),
        ("benchmark --scenario tny", "did you mean 'tiny'"),
        ("benchmark --set bay=2", "did you mean 'bays'"),
        ("benchmark --set bays", "key=value"),
        ("benchmark --set bays=-1", "bays must be a whole number"),
        ("benchmark --set demand=nan", "demand must be"),
        ("benchmark --episodes 0", "--episodes"),
        ("benchmark --prices missing.csv", "does not exist"),
        ("benchmark --prices broken.py", "broken.py"),
        ("benchmark --plot nowhere/a.png", "no folder nowhere"),
        ("benchmark --plot a.doc", "picture format"),
        ("benchmark --policy missing.py:f", "no file missing.py"),
        ("benchmark --policy missing:f", "no module 'missing'"),
        ("benchmark --policy broken.py:polcy", "did you mean 'policy'"),
        ("benchmark --policy broken.py:policy", "ZeroDivisionError at broken.py, line 2"),
        ("benchmark --exact --set bays=24 --set charge_kwh=[5,5,5,5,5,5,5,5,5,5]", "too large"),
    ],
)
def test_bad_input_gives_one_line(cli, line, message):
    Path("broken.py").write_text("def policy(obs):\n    return 1 // 0\n")
    assert message in cli(line, fails=True)
