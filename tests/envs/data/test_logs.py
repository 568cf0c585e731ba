"""Charging logs, each written from the same made-up sessions."""

import warnings

import numpy as np
import pandas as pd
import pytest

from swapgym import DataError, read_arrivals, read_prices
from swapgym.envs.data.arrival_reader import looks_like_arrivals
from swapgym.envs.data.timestamps import parse_timestamps

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
DAYS = pd.date_range("2022-09-10", periods=5).repeat(12)
ARRIVALS = pd.Series(DAYS + pd.to_timedelta(RNG.integers(6 * 3600, 22 * 3600, 60), "s")).sort_values(
    ignore_index=True
)
DEPARTURES = ARRIVALS + pd.to_timedelta(RNG.integers(600, 30_000, 60), "s")
CHARGERS = np.resize([60001, 60002, 60003], 60)


def assert_arrivals(source, expected=ARRIVALS, **options):
    found = read_arrivals(pd.DataFrame(source) if isinstance(source, dict) else source, **options)
    assert found[found > 0].tz_localize(None).to_dict() == expected.dt.floor("h").value_counts().to_dict()
    return found


def written(times, form):
    return times.dt.strftime(form)


@pytest.mark.parametrize(
    "names", [("created", "ended"), ("t1", "t2"), ("plugged", "done"), ("Beginn", "Ende")]
)
def test_the_earlier_of_two_times_is_the_arrival(names):
    for departures in (
        DEPARTURES,
        ARRIVALS + pd.Timedelta(hours=6),
        DEPARTURES.where(DEPARTURES.index % 9 > 0),
    ):
        found = assert_arrivals({names[1]: departures, names[0]: ARRIVALS})
        assert found.attrs["why"]["time_columns"] == f"it comes before {names[1]!r} in the rows"


def test_the_data_overrule_the_names_with_a_warning_and_the_user_overrules_both():
    log = {"start": DEPARTURES, "end": ARRIVALS}
    with pytest.warns(UserWarning, match="'end' comes before 'start'.*--arrivals-column"):
        assert_arrivals(log)
    assert_arrivals(log, DEPARTURES, column="start")


def test_other_times_are_not_taken_for_the_arrival():
    booked, joined = ARRIVALS - pd.Timedelta(hours=3), ARRIVALS - pd.Timedelta(days=200)
    assert_arrivals({"booked": booked, "arrival": ARRIVALS})
    assert_arrivals({"created": booked, "start": ARRIVALS, "end": DEPARTURES})
    assert_arrivals({"start meter": np.linspace(45_000, 45_900, 60).round(1), "timestamp": ARRIVALS})
    assert_arrivals({"member since": joined, "start": ARRIVALS})
    day, stay = (
        written(ARRIVALS, "%F"),
        written(DAYS.to_series(index=ARRIVALS.index) + (DEPARTURES - ARRIVALS), "%T"),
    )
    assert_arrivals({"date": day, "time": written(ARRIVALS, "%T"), "charging time": stay})
    evenings = DAYS.to_series(index=ARRIVALS.index) + pd.Timedelta(hours=18) + (DEPARTURES - ARRIVALS) / 2
    mornings = written(evenings + pd.Timedelta(hours=13), "%T")
    assert_arrivals({"date": day, "end": mornings, "start": written(evenings, "%T")}, evenings)


def test_two_times_in_no_order_are_the_users_choice():
    log = {"a": ARRIVALS, "b": ARRIVALS[::-1].to_numpy()}
    with pytest.raises(DataError, match=r"none is always the earliest; pass column.*'a', 'b'"):
        read_arrivals(pd.DataFrame(log))
    assert_arrivals(log, column="a")


@pytest.mark.parametrize(
    "form",
    [
        "%a %b %d %Y %H:%M:%S GMT-0500 (Central Daylight Time)",
        "%a %b %d %Y %H:%M:%S GMT+0200 (heure d\u2019été d\u2019Europe centrale)",
        "%a %b %d %H:%M:%S CEST %Y",
        "%B %d, %Y at %I:%M\u202f%p",
        "%d.%m.%Y, %H:%M:%S",
        "%d/%m/%Y à %H:%M",
        "%Y年%m月%d日 %H時%M分",
        "%Y. %m. %d. %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S+02:00[Europe/Paris]",
        "%Y-%m-%d %H:%M:%S -0500 CDT",
        "%y-%m-%d %H:%M",
        "%H:%M:%S %d/%m/%Y",
        "%d.%m.%Y klo %H.%M.%S",
        "%Y-%m-%d %H h %M min %S s",
        "%d/%m/2565 %H:%M",
        "%a,\xa0%d\xa0%b %Y %H:%M",
    ],
)
def test_dates_as_programs_print_them(form):
    found = assert_arrivals({"when": written(ARRIVALS, form)})
    if offset := next((hours for text, hours in (("-0500", -5), ("+02", 2)) if text in form), None):
        assert found.index[0].utcoffset() == pd.Timedelta(hours=offset)


def test_dates_as_spreadsheets_number_them():
    days = (ARRIVALS - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    assert_arrivals({"id": range(60), "x": days.round(6), "Wh": RNG.uniform(30_000, 60_000, 60).round(3)})
    assert_arrivals({"start": written(ARRIVALS, "%F %T").where(ARRIVALS.dt.day > 12, days.astype(str))})
    assert_arrivals({"date": days // 1, "time": (days % 1).round(6)})


def test_a_year_without_its_century():
    with pytest.warns(UserWarning, match="0022-09-10 lack their century"):
        assert_arrivals({"start": written(ARRIVALS, "00%y-%m-%d %T")})


def swapped(times):
    return written(times, "%Y-%d-%m %T").where(times.dt.day <= 12, written(times, "%F %T"))


def test_a_swapped_day_and_month_are_mended_where_the_other_dates_show_it():
    year = pd.Series(pd.date_range("2022-01-01 09:17", periods=365))
    for times in (ARRIVALS, ARRIVALS[::-1], ARRIVALS.sample(frac=1, random_state=0), year):
        with pytest.warns(UserWarning, match="Day and month are swapped"):
            assert_arrivals({"start": swapped(times)}, times)
    with pytest.warns(UserWarning, match="may be swapped.*09 October 2022 were 10 September"):
        assert_arrivals(
            {"start": swapped(ARRIVALS[:36])}, pd.to_datetime(swapped(ARRIVALS[:36])), max_silence=99
        )


@pytest.mark.parametrize("seed", range(30))
def test_true_dates_are_never_swapped(seed):
    rng = np.random.default_rng(seed)
    days = rng.integers(0, rng.choice([20, 90, 700]), rng.choice([4, 15, 80]))
    times = pd.Series(
        pd.Timestamp("2022-01-01 09:17") + pd.to_timedelta(np.sort(days) if seed % 2 else days, "D")
    )
    with warnings.catch_warnings(action="ignore"):
        assert_arrivals({"start": times}, times, max_silence=999)


def test_a_charger_is_chosen_by_its_number_and_pooled_otherwise():
    log = {
        "_id": range(60001, 60061),
        "Connector": CHARGERS[::-1] - 60000,
        "CP ID": CHARGERS,
        "Start": ARRIVALS,
    }
    assert_arrivals(log)
    for zone in (60002, "60002", "CP ID=60002"):
        assert_arrivals(log, ARRIVALS[1::3], zone=zone)
    assert_arrivals(log, ARRIVALS[2::3], zone="Connector=1")
    with pytest.raises(DataError, match=r"no single zone '60050'.*'all', '60001', '60002', '60003'"):
        read_arrivals(pd.DataFrame(log), zone=60050)


def test_a_sheet_for_each_station(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "log.xlsx") as book:
        for n, name in enumerate(("Mill Lane", "Harbour")):
            ARRIVALS[n::2].to_frame("Start").to_excel(book, sheet_name=name, index=False)
    assert_arrivals(path, ARRIVALS[1::2], zone="harbour")
    assert_arrivals(path, zone="all")
    with pytest.warns(UserWarning, match="pooled.*'all', 'Harbour', 'Mill Lane'"):
        assert_arrivals(path)


def test_all_adds_up_the_counts_of_every_station_but_not_their_total():
    hours = pd.date_range("2024-01-01", periods=24, freq="h").repeat(3)
    counts = pd.DataFrame({"hour": hours, "station": ["A", "B", "Total"] * 24, "swaps": [2, 2, 4] * 24})
    assert read_arrivals(counts, "all").tolist() == [4] * 24


def test_a_days_subtotal_is_no_arrival():
    rows = [[f"{t}", "Max", 7.5] for t in ARRIVALS]
    rows[12:12] = [["2022-09-10", "Total", 90], ["2022-09-10 Total", "", 90], ["Subtotal", "", 90]]
    assert_arrivals(pd.DataFrame(rows, columns=["Start", "Driver", "kWh"]))


def test_rows_that_are_no_sessions_are_left_out_with_a_warning():
    rows = [["A", f"{t}", 7.5] for t in ARRIVALS]
    for extra, warning in (
        (["Total", f"{ARRIVALS[0]}", 450], "marked as a total"),
        (["A", "1970-01-01 00:00:00", 0], "lack a date"),
        (["A", "0001-01-01T00:00:00", 0], "lack a date"),
        (["A", "", 3.5], "lack a date"),
        (["A", "unknown", 3.5], "lack a date"),
    ):
        with pytest.warns(UserWarning, match=f"Left out 2 rows.*{warning}"):
            assert_arrivals(
                pd.DataFrame([extra, *rows[:9], extra, *rows[9:]], columns=["CP", "Start", "kWh"])
            )
    assert_arrivals({"Start": [*map(str, ARRIVALS), "Exported 2022-10-01 10:11:00"]})


def test_what_would_be_counted_twice_or_late_is_warned_of():
    events = {
        "time": [*ARRIVALS, *DEPARTURES],
        "action": ["StartTransaction"] * 60 + ["StopTransaction"] * 60,
    }
    with pytest.warns(UserWarning, match="only those that say 'StartTransaction'"):
        assert_arrivals(events)
    with pytest.warns(UserWarning, match="60 of its 120 rows repeat"):
        assert_arrivals({"start": ARRIVALS.repeat(2)}, ARRIVALS.repeat(2))
    with pytest.warns(UserWarning, match="'End Time' names an end"):
        assert_arrivals({"End Time": DEPARTURES}, DEPARTURES)


def test_a_chargers_name_in_merged_cells():
    chargers = ["CP1", *[""] * 19, "CP2", *[""] * 39]
    assert_arrivals({"Charger": chargers, "Start": ARRIVALS}, ARRIVALS[20:], zone="CP2")


def test_counts_that_leave_out_their_zeros_or_have_a_column_for_each_station():
    counts = ARRIVALS.dt.floor("h").value_counts().sort_index()
    with pytest.warns(UserWarning, match="taken to have had no arrivals"):
        assert len(assert_arrivals(counts)) == 5 * 24
    every_hour = counts.asfreq("h", fill_value=0)
    assert_arrivals(every_hour.rename("number"))
    wide = pd.DataFrame({"North": every_hour, "South": 2 * every_hour, "Total": 3 * every_hour})
    assert_arrivals(wide, zone="North")
    assert_arrivals(wide, ARRIVALS.repeat(3), zone="all")


def test_a_day_of_hours_up_to_22_is_not_taken_for_a_change_of_the_clocks():
    times = pd.Series(pd.to_datetime([f"2023-03-26 {hour}:00" for hour in (0, 6, 6, 22)]))
    assert_arrivals({"date": written(times, "%F"), "hour": times.dt.hour}, times, column="hour")


def test_a_log_in_utc_that_does_not_say_so():
    utc = ARRIVALS.dt.tz_localize("America/Denver").dt.tz_convert("UTC").dt.tz_localize(None)
    assert_arrivals({"start": utc}, file_timezone="UTC", timezone="America/Denver")


def test_bills_are_not_prices():
    bills = RNG.uniform(41, 90, 60).round(2)
    on_the_quarter = {"de": ARRIVALS.dt.floor("15min"), "fin": DEPARTURES.dt.ceil("15min"), "Prix": bills}
    for log in ({"Date": ARRIVALS, "Price": bills}, on_the_quarter):
        assert looks_like_arrivals(pd.DataFrame(log), None, None)
    hours = pd.Series(pd.date_range("2024-01-01", periods=60, freq="h"))
    for times in (
        hours,
        hours + pd.to_timedelta(RNG.integers(0, 9, 60), "s"),
        hours + pd.Timedelta(minutes=2),
    ):
        assert not looks_like_arrivals(pd.DataFrame({"t": times, "Session ID": 1, "MCP": bills}), None, None)
    with pytest.warns(UserWarning) as notes:
        read_prices(pd.DataFrame({"Date": ARRIVALS, "Price": bills}))
    assert "looks like a log of arrivals" in str(notes[0].message)


@pytest.mark.parametrize("form", ["%Y/%m/%d %H:%M:%S", "%d.%m.%Y %H:%M", "%FT%T-05:00", "%-m/%-d/%Y %H:%M"])
def test_parsing_stamps_by_halves_equals_parsing_each_whole(form, monkeypatch):
    times = pd.date_range("2023-09-25", "2023-10-20", freq="30min").strftime(form.replace("%-", "%"))
    cells = np.array([t.lstrip("0").replace("/0", "/") if "%-" in form else t for t in times], object)
    fast = parse_timestamps.parse_timestamps(cells, None)
    monkeypatch.setattr(parse_timestamps, "_factorize_by_halves", parse_timestamps._factorize_parts)
    np.testing.assert_array_equal(fast, parse_timestamps.parse_timestamps(cells, None))


def test_all_keeps_a_station_whose_name_holds_a_word_for_a_summary():
    hours = pd.date_range("2024-01-01", periods=24, freq="h")
    wide = pd.DataFrame({"Air Base": 1, "Peak": 2, "Mill Lane": 4, "Grand Total": 7}, hours)
    long = wide.melt(var_name="station", value_name="swaps", ignore_index=False)
    assert read_arrivals(wide, "all").tolist() == read_arrivals(long, "all").tolist() == [7] * 24


@pytest.mark.parametrize("blank", ["date", "time"])
def test_a_session_without_its_time_is_warned_of_whatever_its_station_is_called(blank):
    log = pd.DataFrame({"site": "Air Base", "date": written(ARRIVALS, "%F"), "time": written(ARRIVALS, "%T")})
    log.loc[7, blank] = ""
    with pytest.warns(UserWarning, match="Left out 1 rows"):
        assert_arrivals(log, ARRIVALS.drop(7))


def test_arrivals_on_the_quarter_hour_are_told_from_a_rounded_copy():
    slots = ARRIVALS.dt.floor("15min")
    assert_arrivals({"x": DEPARTURES, "y": slots}, slots)
    billed = {"connected": ARRIVALS, "period started": ARRIVALS.dt.floor("h"), "disconnected": DEPARTURES}
    assert assert_arrivals(billed).attrs["time_columns"] == ["connected"]


def test_sessions_with_a_status_are_not_events():
    assert_arrivals({"time": ARRIVALS, "status": ["Stopped"] * 58 + ["Started"] * 2})
