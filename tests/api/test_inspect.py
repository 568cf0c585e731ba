"""`swapgym inspect`, and the advice in the readers' errors."""

import ast
import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import swapgym
from support import ROOT
from swapgym.cli import main

CASES = ROOT.parent / "shared" / "cases" / "files"
HOURS = pd.date_range("2024-01-15", periods=48, freq="h")
TIMES = HOURS + pd.to_timedelta([n * 977 % 3600 for n in range(48)], "s")
SITES = ["A", "B"] * 24
AMBIGUOUS = {
    "stations": {"start": TIMES, "site": SITES, "Price": 5.5},
    "counts of stations": {"hour": HOURS[:24].repeat(2), "site": SITES, "swaps": 3},
    "counts or arrivals": {"start": HOURS.delete(5), "charger": "X", "kWh": 7.5, "minutes": 20.5},
    "times in no order": {"a": TIMES, "b": TIMES[::-1]},
    "zones": {"time": HOURS, "North [EUR/MWh]": 50.5, "South [EUR/MWh]": 60.5},
    "zones and markets": {
        "time": HOURS[:24].repeat(4),
        "area": SITES * 2,
        "market": ["DA", "DA", "RT", "RT"] * 24,
        "price EUR": range(50, 146),
        "price DKK": 400.5,
    },
    "no price": {"time": HOURS, "load": 900.5, "remark": "none yet", "demand": 70.5},
}


def flags_in(text):
    return set(re.findall(r"--[a-z][a-z-]+", text))


def follow_every_choice(line, known_flags, capsys, depth=0):
    """How many series are reached."""
    failed, said = main(shlex.split(line)), capsys.readouterr().err
    assert flags_in(said) <= known_flags and depth < 4, said
    if not failed:
        return 1
    offer = re.search(r"pass (.*) with one of: ((?:'[^']*'(?:, )?)+)", said)
    assert offer, f"{line}: {said}"
    return sum(
        follow_every_choice(f"{line} {flag} {shlex.quote(choice)}", known_flags, capsys, depth + 1)
        for flag in flags_in(offer[1])
        for choice in ast.literal_eval(f"[{offer[2]}]")
    )


@pytest.mark.long
@pytest.mark.parametrize("name", AMBIGUOUS)
def test_every_offered_choice_exists_on_that_command_and_works(name, cli, capsys):
    pd.DataFrame(AMBIGUOUS[name]).to_csv("data.csv", index=False)
    kind = "prices" if "zones" in name or "price" in name else "arrivals"
    for command in ("inspect", f"scenario default --{kind}"):
        known = flags_in(cli(f"{command.split()[0]} --help"))
        assert follow_every_choice(f"{command} data.csv", known, capsys) >= (3 if "stations" in name else 2)


def test_it_says_what_it_took_the_file_for_and_why(cli):
    pd.DataFrame({"fin": TIMES + pd.Timedelta(hours=2), "de": TIMES, "Prix": 5.5}).to_csv(
        "log.csv", index=False
    )
    facts = json.loads(cli("inspect log.csv --json --file-timezone UTC --timezone Europe/Paris"))
    assert (facts["kind"], facts["time_columns"], facts["sum"]) == ("arrivals", ["de"], 48)
    assert (facts["file_timezone"], facts["first_arrival"]) == ("UTC", "2024-01-15T01:00:00+01:00")
    assert re.search(r"kind +its rows are at irregular times", cli("inspect log.csv"))
    assert "looks like a log" in cli("inspect log.csv --prices")
    pd.DataFrame({"time": HOURS, "Preis ct/kWh": 7.5}).to_csv("prices.csv", index=False)
    facts = json.loads(cli("inspect prices.csv --json"))
    assert (facts["file_unit"], facts["why"]["file_unit"], facts["mean"]) == (
        "ct/kWh",
        "the header says so",
        75,
    )


def test_stamps_makes_times_the_ends_of_intervals(cli):
    pd.DataFrame({"time": HOURS, "price": 55.5}).to_csv("prices.csv", index=False)
    assert json.loads(cli("inspect prices.csv --json --stamps end"))["first_hour"] == "2024-01-14T23:00:00"


def test_each_file_has_a_clock_of_its_own(cli):
    pd.DataFrame({"time": HOURS, "price": 50.5 + HOURS.hour}).to_csv("prices.csv", index=False)
    pd.DataFrame({"start": TIMES[TIMES.hour == 9]}).to_csv("log.csv", index=False)
    both = "scenario default --json --prices prices.csv --arrivals log.csv --timezone Europe/Paris"
    for flag, cheapest, busiest in (("--file-timezone", 1, 9), ("--arrivals-file-timezone", 0, 10)):
        fields = json.loads(cli(f"{both} {flag} UTC"))
        assert (pd.Series(fields["price_mean"]).idxmin(), pd.Series(fields["demand"]).idxmax()) == (
            cheapest,
            busiest,
        )
    Path("a.toml").write_text('prices = { file = "prices.csv", file_timezone = "UTC", timezone = "UTC+3" }')
    assert pd.Series(json.loads(cli("scenario a.toml --json"))["price_mean"]).idxmin() == 3


@pytest.mark.skipif(not CASES.exists(), reason="the sample files are not in the project")
@pytest.mark.filterwarnings("ignore::swapgym.envs.data.reading.DataWarning")
def test_sample_files(cli):
    for case in pd.read_csv(CASES / "expected.csv").to_dict("records"):
        path, options = CASES / case["file"], json.loads(case["options"])
        options |= {"file_timezone": "UTC"} if "UTC" in case["check"] else {}
        flags = " ".join(f"--{name.replace('_', '-')} '{value}'" for name, value in options.items())
        facts = json.loads(cli(f"inspect {path} --json {flags}"))
        series = getattr(swapgym, f"read_{facts['kind']}")(path, **options)
        first = series.index[series != 0][0]
        assert (facts["kind"], f"{first:%F %H:%M}") == (case["kind"], case["first"]), path
        assert facts.get("first_arrival", facts["first_hour"]) == first.isoformat()
        if case["kind"] == "prices":
            assert facts["hours"] == len(series) == case["count"]
            assert round(facts["mean"], 4) == round(series.mean(), 4) == case["mean"]
        else:
            assert facts["sum"] == series.sum() == case["count"]
