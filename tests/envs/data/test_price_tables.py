"""Periods, summary rows, sheets, units and clocks in tables of prices."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from swapgym import DataError, read_prices

pytestmark = pytest.mark.filterwarnings("error")
MADRID = "Europe/Madrid"


def day_of(date, days=1, zone=MADRID):
    last = (pd.Timestamp(date) + pd.Timedelta(days=days)).tz_localize(zone)
    hours = pd.date_range(pd.Timestamp(date, tz=zone), last, freq="h", inclusive="left")
    return pd.Series(50.25 + np.arange(len(hours)) * 7 % 31, hours)


DAY, TWO_DAYS = day_of("2024-05-14"), day_of("2024-05-14", 2)


@pytest.fixture
def check(tmp_path):
    def read(lines, expected=None, **options):
        (tmp_path / "prices.csv").write_text("\n".join(lines), "utf-8")
        found = read_prices(tmp_path / "prices.csv", **options)
        expected = expected if found.index.tz else expected.tz_localize(None)
        assert list(map(str, found.index)) == list(map(str, expected.index))
        np.testing.assert_allclose(found, expected)
        return found

    return read


@pytest.mark.long
@pytest.mark.parametrize("timezone", [MADRID, None])
@pytest.mark.parametrize("per_hour", [1, 2, 4])
@pytest.mark.parametrize("date", ["2024-03-31", "2024-05-14", "2024-10-27"])
def test_one_day_of_numbered_periods_down_or_across(date, per_hour, timezone, check):
    day = day_of(date)
    values = list(day.repeat(per_hour))
    check(["Date,Code,Price", *(f"{date},{n + 1},{p}" for n, p in enumerate(values))], day, timezone=timezone)
    check([f"{date},{n + 1},{p}" for n, p in enumerate(values)], day, timezone=timezone)
    header = ",".join(map(str, range(1, 25 * per_hour + 1)))
    check([f"Date,{header}", ",".join(map(str, [date, *values]))], day, timezone=timezone)


def test_a_short_day_that_skips_a_number_or_leaves_it_blank(check):
    day = day_of("2024-03-31")
    rows = [f"{t:%F},{t.hour + 1},{p}" for t, p in day.items()]
    check(["Date,Hour,Price", *rows], day, timezone=MADRID)
    check(["Date,Hour,Price", *rows[:2], "2024-03-31,3,", *rows[2:]], day, timezone=MADRID)


def test_a_long_day_on_the_wrong_clock_is_refused(check):
    rows = [f"2024-10-27,{n + 1},{p}" for n, p in enumerate(day_of("2024-10-27"))]
    with pytest.raises(DataError, match=r"25 hours on 2024-10-27.*file_timezone"):
        check(["Date,Hour,Price", *rows], timezone="Asia/Tokyo")
    in_tokyo = day_of("2024-10-27").tz_convert("Asia/Tokyo")
    check(["Date,Hour,Price", *rows], in_tokyo, timezone="Asia/Tokyo", file_timezone=MADRID)


@pytest.mark.parametrize(
    "name",
    [
        lambda h: f"{h:02d}:00",
        lambda h: f"{(h + 1) % 24:02d}:00",
        lambda h: f"{h:02d}-{h + 1:02d}",
        lambda h: f"price_h{h}",
        lambda h: f"{h + 1}時",
        lambda h: f"{(h - 1) % 12 + 1} {'AP'[h // 12]}M",
    ],
)
def test_hours_across_under_any_names(name, check):
    rows = [f"{day},{','.join(map(str, p))},999" for day, p in TWO_DAYS.groupby(TWO_DAYS.index.date)]
    check([f"Day,{','.join(map(name, range(24)))},Average", *rows], TWO_DAYS)


def test_columns_for_numbered_nodes_are_not_hours(check):
    rows = [f"{t},{','.join(str(p + n) for n in range(24))}" for t, p in DAY.items()]
    check([f"time,{','.join(f'Node {n + 1}' for n in range(24))}", *rows], DAY + 2, zone="Node 3")


def test_the_day_in_a_title_is_not_the_day_of_issue(check, tmp_path):
    def lines(day):
        title = f"Market;Issued: 13/05/2024 - 13:40;;{day.index[0]:%d/%m/%Y};Prices (EUR/MWh)"
        return [title, "", f";{';'.join(map(str, range(1, 25)))};", f"North;{';'.join(map(str, day))};"]

    check(lines(DAY), DAY)
    check(["Delivery day: 14.05.2024", "Hour;Price", *(f"{t.hour + 1};{p}" for t, p in DAY.items())], DAY)
    with pytest.raises(DataError, match="the day could be 13/05/2024 or 14/05/2024"):
        check([line.replace("Issued: ", "") for line in lines(DAY)])
    with zipfile.ZipFile(tmp_path / "days.zip", "w") as archive:
        for n, day in enumerate((TWO_DAYS[:24], TWO_DAYS[24:])):
            archive.writestr(f"{n}.txt", "\n".join(lines(day)))
    assert read_prices(tmp_path / "days.zip").tolist() == TWO_DAYS.tolist()


def test_an_operators_unnamed_columns(check):
    lines = ["MARGINALPDBC;", *(f"2024;05;14;{t.hour + 1};{p + 1};{p};" for t, p in DAY.items()), "*"]
    for options in ({"zone": "ES"}, {"zone": "spain"}, {"column": "column 6"}):
        check(lines, DAY, **options)
    check(lines, DAY + 1, zone="PT")


def test_summary_rows_and_merged_dates(check):
    rows = [f"{t:%F},{t.hour + 1},{t:%H}:00 - {t.hour + 1:02d}:00,{p}" for t, p in TWO_DAYS.items()]
    header, shifted = "Date,Hour,Block,Price", ["Date,Summary,Bid,Price", "2024-05-14,Max (MW),9000.5,999"]
    check([header, *rows[:24], "2024-05-14,,Base,999", *rows[24:], *shifted], TWO_DAYS)
    check([header, *(row if n % 24 == 0 else row[10:] for n, row in enumerate(rows))], TWO_DAYS)
    stamped = [f"{t:%F %T},{p}" for t, p in DAY.items()]
    with pytest.warns(UserWarning, match="Left out 1 rows that lack a date or a time"):
        check(["time,price", *stamped, "", "day,mean", "2024-05-14,999"], DAY)


def test_a_sheet_for_each_zone_among_other_sheets(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "zones.xlsx") as book:
        pd.DataFrame({"Notes": ["See the web site"]}).to_excel(book, sheet_name="Notes")
        for more, name in enumerate(("CT", "ME", "System")):
            table = pd.DataFrame(
                {"Date": DAY.index.date, "Hr_End": range(1, 25), "LMP": DAY.to_numpy() + more}
            )
            table.assign(**{"Load": 7} if more == 2 else {}).to_excel(book, sheet_name=name, index=False)
    for more, name in enumerate(("CT", "ME", "System")):
        assert read_prices(path, name).tolist() == read_prices(path, sheet=name).tolist() == list(DAY + more)
    with pytest.raises(DataError, match=r"several tables.*'CT', 'ME', 'System'$"):
        read_prices(path)


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("Price (p/kWh)", 10),
        ("priceCentsPerKwh", 10),
        ("Prix (c€/kWh)", 10),
        ("Hinta snt/kWh", 10),
        ("öre/kWh", 10),
        ("SEK_per_kWh", 1000),
        ("価格\uff08円\uff0fkWh\uff09", 1000),
        ("Zone C $/MWh", 1),
        ("CT $/MWh", 1),
        ("price_eur", 1),
    ],
)
def test_the_unit_in_a_header(header, factor, check):
    check([f"time,{header}", *(f"{t},{p / 4}" for t, p in DAY.items())], DAY / 4 * factor)


def test_pence_with_no_unit_are_not_taken_in_silence(check):
    lines = ["valid_from,value", *(f"{t},{p / 4}" for t, p in DAY.items())]
    with pytest.warns(UserWarning, match='no unit.*pence per kWh: pass unit="ct/kWh"'):
        check(lines, DAY / 4)
    assert check(lines, DAY * 2.5, unit="p/kWh").attrs["file_unit"] == "ct/kWh"


def test_times_are_converted_from_the_files_own_clock(check):
    pacific = day_of("2024-03-09", 3, "America/Los_Angeles")
    rows, local = (
        [f"{t.tz_convert('UTC'):%F %T},{p}" for t, p in pacific.items()],
        {"timezone": "America/Los_Angeles"},
    )
    check(["time,price", *rows], pacific, file_timezone="UTC", **local)
    check(["All times in UTC", "time,price", *rows], pacific, **local)
    with pytest.warns(UserWarning) as notes, pytest.raises(AssertionError):
        check(["time,price", *rows], pacific, **local)
    assert "pass file_timezone (--file-timezone)" in str(notes[0].message)
    central = ["MTU (CET/CEST),Price", *(f"{t:%F %T},{p}" for t, p in DAY.items())]
    check(central, DAY.tz_convert("Europe/Lisbon"), timezone="Europe/Lisbon")


def test_day_numbers_cut_to_four_decimals_stay_in_their_hour(check):
    check(["time,price", *(f"{45426 + t.hour / 24:.4f},{p}" for t, p in DAY.items())], DAY)


def test_a_column_that_says_utc(check):
    rows = [f"{t.tz_convert('UTC'):%d.%m.%Y;%H:%M};UTC;{p}" for t, p in DAY.items()]
    check(["Datum;von;Zeitzone von;Preis", *rows], DAY, timezone=MADRID)


def test_the_repeated_hour_across_when_the_newest_day_is_first(check):
    days = day_of("2024-10-26", 2)
    header = "Day,Hour 1,Hour 2,Hour 3A,Hour 3B," + ",".join(f"Hour {n}" for n in range(4, 25))
    rows = [["2024-10-27", *days[24:]], ["2024-10-26", *days[:3], "", *days[3:24]]]
    check([header, *(",".join(map(str, row)) for row in rows)], days, timezone=MADRID)


def test_a_column_for_each_date(check):
    rows = [
        f"{n + 1},{zone},{TWO_DAYS.iloc[n] + more},{TWO_DAYS.iloc[n + 24] + more}"
        for n in range(24)
        for zone, more in (("A", 0), ("B", 5))
    ]
    check(["Hour,Zone,2024-05-14,2024-05-15", *rows], TWO_DAYS, zone="A")


def test_a_small_table_above_and_a_total_in_another_language(check):
    rows = [f"Romania,{t.hour + 1},{p}" for t, p in DAY.items()]
    with pytest.warns(UserWarning, match="Left out 1 rows"):
        check(
            ["Results for 14/05/2024", ",Mean", "Base,85.1", "Zona,Ora,Pret", *rows, "Romania,Celkem,999"],
            DAY,
        )


def test_whole_money_per_kwh_that_is_implausible(check):
    with pytest.warns(UserWarning, match=r"per kWh is very high.*ct/kWh"):
        check(["time,perKwh", *(f"{t},{p}" for t, p in DAY.items())], DAY * 1000)


def test_a_slip_in_a_zones_name_loses_no_row_and_a_like_name_is_another_zone(check):
    names = ["de-lu", "DE-LU.", *["DE-LU"] * 22]
    rows = [f"{t},{name},{p}" for name, (t, p) in zip(names, DAY.items(), strict=True)]
    check(["time,zone,price", *rows, *(f"{t},DE+LU,1.5" for t in DAY.index)], DAY, zone="DE-LU")


def test_a_clock_in_a_row_of_units(check):
    rows = [f"{t.tz_convert('UTC'):%F %T},{p / 10}" for t, p in DAY.items()]
    check(["time,price", "(UTC),ct/kWh", *rows], DAY, timezone=MADRID)
    check(["time (UTC),price (ct/kWh)", ",€", *rows], DAY, timezone=MADRID)


def test_the_reason_for_the_zone_names_the_zones_column(check):
    rows = [f"{t},N1,{part},{p + more}" for t, p in DAY.items() for part, more in (("LMP", 0), ("MCC", 1))]
    found = check(["time,node,part,price", *rows], DAY, zone="N1")
    assert found.attrs["why"]["zone"] == "it stands in column 'node'"


def test_a_header_with_a_blank_first_cell_is_no_row_of_units(check):
    check(["#type,dateTime,long,double", ",time,volume,price", *(f",{t},7,{p}" for t, p in DAY.items())], DAY)
