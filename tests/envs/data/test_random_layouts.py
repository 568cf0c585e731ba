"""A known series, written in random combinations of layouts, comes back or gets an error that helps."""

import csv
import gzip
import io
import json
import random
import warnings
import zipfile
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from swapgym import DataError, read_arrivals, read_prices

CLOCKS = {  # the days on which each changes
    "Europe/Paris": ["2024-03-31", "2024-10-27"],
    "Europe/London": ["2024-03-31", "2024-10-27"],
    "America/Chicago": ["2024-03-10", "2024-11-03"],
    "Australia/Sydney": ["2024-04-07", "2024-10-06"],
    "Asia/Kolkata": [],
}
ZONES = ["North", "South", "East"]


def day_number(t):
    return round((t.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1), 6)


DATES = {
    "iso": lambda t: f"{t:%Y-%m-%d}",
    "dots": lambda t: f"{t:%d.%m.%Y}",
    "american": lambda t: f"{t.month}/{t.day}/{t.year}",
    "kanji": lambda t: f"{t.year}年{t.month}月{t.day}日",
    "day number": lambda t: int(day_number(t)),
}
STAMPS = {
    "offset": pd.Timestamp.isoformat,
    "zulu": lambda t: f"{t.tz_convert('UTC'):%Y-%m-%dT%H:%M:%S}.000Z",
    "epoch": lambda t: int(t.timestamp()),
    "epoch ms": lambda t: int(t.timestamp() * 1000),
    "unlabelled utc": lambda t: f"{t.tz_convert('UTC'):%Y-%m-%d %H:%M:%S}",
    "local": lambda t: f"{t:%Y/%m/%d %H:%M:%S}",
    "browser": lambda t: f"{t:%a %b %d %Y %H:%M:%S GMT%z} (Some Summer Time)",
    "browser utc": lambda t: f"{t.tz_convert('UTC'):%a, %d %b %Y %H:%M:%S} GMT",
    "browser local": lambda t: f"{t.month}/{t.day}/{t.year}, {t:%I:%M:%S}\u202f{t:%p}",
    "day number": day_number,
}


def as_text(rng, rows):
    delimiter, text = rng.choice(",;\t"), io.StringIO()
    if delimiter == ";":
        rows = [[str(c).replace(".", ",") if isinstance(c, float) else c for c in row] for row in rows]
    csv.writer(text, delimiter=delimiter, quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])).writerows(
        rows
    )
    try:
        return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp932", "cp1252"]))
    except UnicodeEncodeError:
        return text.getvalue().encode()


def as_workbook(sheets):
    with pd.ExcelWriter(data := io.BytesIO()) as book:
        for name, rows in sheets.items():
            cells = pd.DataFrame([dict(enumerate(row)) for row in rows])
            cells.to_excel(book, sheet_name=name, header=False, index=False)
    return data.getvalue()


def as_xml(header, rows):
    root = ElementTree.Element("report", version="2")
    for row in rows:
        record = ElementTree.SubElement(root, "row")
        for name, cell in zip(header, row, strict=True):
            ElementTree.SubElement(record, "_".join(name.replace("/", " per ").split())).text = str(cell)
    return ElementTree.tostring(root)


def records(header, rows):
    return [dict(zip(header, row, strict=True)) for row in rows]


STRUCTURED = {
    "json": lambda h, r: json.dumps(
        {"meta": {"updated": "2025-01-01T09:13:07Z"}, "data": records(h, r)}
    ).encode(),
    "json lines": lambda h, r: "\n".join(map(json.dumps, records(h, r))).encode(),
    "json columns": lambda h, r: json.dumps(dict(zip(h, zip(*r, strict=True), strict=True))).encode(),
    "json rows": lambda h, r: json.dumps({"result": {"columns": h, "data": r}}).encode(),
    "xml": as_xml,
    "parquet": lambda h, r: pd.DataFrame(r, columns=h).replace("", None).to_parquet(),
}


def packed(rng, data):
    if (packing := rng.choice(["none", "none", "gzip", "zip"])) == "zip":
        with zipfile.ZipFile(archive := io.BytesIO(), "w") as members:
            members.writestr("export.1", data)
        return archive.getvalue()
    return gzip.compress(data) if packing == "gzip" else data


def some_days(rng):
    clock = rng.choice(list(CLOCKS))
    middle = pd.Timestamp(rng.choice([*CLOCKS[clock], f"2024-{rng.randint(1, 12)}-{rng.randint(1, 28)}"]))
    first, last = (middle + pd.Timedelta(days=n) for n in (-rng.randint(0, 1), rng.randint(1, 2)))
    return clock, first.tz_localize(clock), last.tz_localize(clock)


def price_table(rng, layout, series, step):
    """A header and rows for each sheet. `series` has a column for each zone."""
    date, stamp, unit = DATES[layout["date"]], STAMPS[layout["stamp"]], layout["unit"]

    def period(t):
        return (t - t.normalize()) // step + 1

    names, cells = {
        "stamp": (["time"], lambda t: [stamp(t)]),
        "two stamps": (["t2", "t1"], lambda t: [stamp(t + step), stamp(t)]),
        "periods": (["Date", rng.choice(["Period", "Koma"])], lambda t: [date(t), period(t)]),
        "clock": (["Date", "Time"], lambda t: [date(t), f"{t:%H:%M} - {t + step:%H:%M}"]),
        "across": (["Date"], None),
    }[layout["times"]]

    def of_zone(zone):
        if cells:
            return [[*cells(t), value] for t, value in series[zone].items()]
        days = [list(day.items()) for _, day in series[zone].groupby(series.index.date)]
        width = 25 * (pd.Timedelta(hours=1) // step)
        return [[date(day[0][0]), *(v for _, v in day), *[""] * (width - len(day))] for day in days]

    tables = {zone: of_zone(zone) for zone in ZONES}
    values = [f"Price {unit}"] if cells else [f"P{n}" for n in range(1, len(tables["South"][0]))]
    if layout["zones"] == "rows":
        rows = [
            [zone, *row]
            for same in zip(*tables.values(), strict=True)
            for zone, row in zip(ZONES, same, strict=True)
        ]
        return ["Area", *names, *values], {"Prices": rows}
    if layout["zones"] == "columns" and cells:
        rows = [[*same[0][:-1], *(row[-1] for row in same)] for same in zip(*tables.values(), strict=True)]
        return [*names, *(f"{zone} {unit}" for zone in ZONES)], {"Prices": rows}
    return [*names, *values], tables if layout["zones"] == "sheets" else {"South": tables["South"]}


def with_summaries(rows, layout, dated_at):
    """Rows that would spoil the series if they were read."""
    summary = ["Average", *[""] * (len(rows[0]) - 2), 9999.5]
    if layout["times"] in ("periods", "clock"):
        summary = [*rows[0][: dated_at + 1], "Total", *[9999.5] * (len(rows[0]) - dated_at - 2)]
    if layout["summary"] == "within":
        return [row for n, data in enumerate(rows) for row in ([data, summary] if n % 24 == 23 else [data])]
    return [*rows, [], summary, summary] if layout["summary"] == "under" else rows


def random_prices(seed):
    rng = random.Random(seed)
    clock, first, last = some_days(rng)
    step = pd.Timedelta(minutes=rng.choice([15, 30, 60]))
    index = pd.date_range(first, last, freq=step, inclusive="left")
    series = pd.DataFrame(
        np.random.default_rng(seed).uniform(45, 140, (len(index), 3)).round(2), index, ZONES
    )
    layout = {
        "format": rng.choice(["text", "text", "text", "workbook", *STRUCTURED]),
        "times": rng.choice(["stamp", "stamp", "two stamps", "periods", "periods", "clock", "across"]),
        "date": rng.choice(list(DATES)),
        "stamp": rng.choice(list(STAMPS)),
        "zones": rng.choice(["one", "rows", "columns", "sheets"]),
        "unit": rng.choice(["EUR/MWh", "EUR/kWh", "ct/kWh"]),
        "summary": rng.choice(["none", "within", "under"]),
        "top": rng.choice(["header", "header", "title", "nothing"]),
    }
    if layout["format"] in STRUCTURED:
        layout |= {"summary": "none", "top": "header", "zones": layout["zones"].replace("sheets", "rows")}
    if layout["times"] == "across":
        layout |= {"unit": "EUR/MWh", "top": layout["top"].replace("nothing", "header")}
    factor = {"EUR/MWh": 1, "EUR/kWh": 1000, "ct/kWh": 10}[layout["unit"]]
    header, sheets = price_table(rng, layout, (series / factor).round(5), step)
    options = {"timezone": clock, "zone": "South" if header[0] == "Area" or len(sheets) > 1 else None}
    if any(name.startswith("South") for name in header):
        options |= (
            {"column": f"column {len(header) - 1}"} if layout["top"] == "nothing" else {"zone": "South"}
        )
    if layout["top"] == "nothing":
        options["unit"] = layout["unit"]
    if layout["stamp"] == "unlabelled utc" and "stamp" in layout["times"]:
        options["file_timezone"] = "UTC"
    if layout["format"] in STRUCTURED:
        data = STRUCTURED[layout["format"]](header, *sheets.values())
    else:
        top = {"header": [header], "title": [["Day-ahead auction"], ["Exported 2025-01-02"], [], header]}
        sheets = {
            name: [*top.get(layout["top"], []), *with_summaries(rows, layout, int(header[0] == "Area"))]
            for name, rows in sheets.items()
        }
        single = layout["format"] == "text" and len(sheets) == 1
        data = as_text(rng, *sheets.values()) if single else as_workbook(sheets)
    hours = (index - first) // pd.Timedelta(hours=1)
    truth = (
        series.South.groupby(hours).mean().set_axis(pd.date_range(first, periods=hours.max() + 1, freq="h"))
    )
    return packed(rng, data), options, truth, layout


def random_log(seed):
    rng, numbers = random.Random(seed), np.random.default_rng(seed)
    clock, first, last = some_days(rng)
    hours = pd.date_range(first, last, freq="h", inclusive="left")
    opening = hours[(hours.hour >= 5) & (hours.hour < 20)]  # a log in clock time cannot tell a repeated hour
    arrivals = opening[numbers.integers(0, len(opening), 90)] + pd.to_timedelta(
        numbers.integers(1, 3599, 90), "s"
    )
    arrivals = arrivals.sort_values(ascending=rng.random() < 0.7) if rng.random() < 0.8 else arrivals
    layout = {
        "format": rng.choice(["text", "text", "text", "workbook", *STRUCTURED]),
        "stamp": rng.choice([*STAMPS, "apart", "apart"]),
        "names": rng.choice(
            [("created", "ended"), ("a", "b"), ("Start", "End"), ("End", "Start"), ("in", "out")]
        ),
        "header": rng.random() < 0.8,
        "charger": rng.choice([None, "60002"]),
    }
    date, stamp, rows = DATES[rng.choice(list(DATES))], STAMPS.get(layout["stamp"]), []
    groups = [[name] if stamp else [f"{name} date", f"{name} time"] for name in layout["names"]]
    groups += [["CP ID"], ["kWh"], ["Price"]]
    order = rng.sample(range(5), 5)
    for n, t in enumerate(arrivals):
        times = [
            [stamp(m)] if stamp else [date(m), f"{m:%H:%M}"]
            for m in (t, t + rng.randint(9, 400) * pd.Timedelta("1min"))
        ]
        cells = [*times, [60001 + n % 3], [round(rng.uniform(2, 60), 2)], [round(rng.uniform(1, 30), 2)]]
        rows.append([cell for i in order for cell in cells[i]])
    header = [name for i in order for name in groups[i]]
    if layout["format"] in STRUCTURED:
        data = STRUCTURED[layout["format"]](header, rows)
    else:
        layout["charger"] = layout["charger"] if layout["header"] else None
        rows = [*[header] * layout["header"], *rows, *rng.choice([[], [["Total", 90]]])]
        data = as_text(rng, rows) if layout["format"] == "text" else as_workbook({"Log": rows})
    options = {"timezone": clock, "zone": layout["charger"]}
    options |= {"file_timezone": "UTC"} if layout["stamp"] == "unlabelled utc" else {}
    kept = arrivals[1::3] if layout["charger"] else arrivals
    truth = pd.Series([((kept >= hour) & (kept < hour + pd.Timedelta("1h"))).sum() for hour in hours], hours)
    return packed(rng, data), options, truth, layout


def read_back(read, data, options, folder):
    """One error is fair: a few days in one month may not show whether the day or the month comes first."""
    (path := folder / "export").write_bytes(data)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            return read(path, **options)
        except DataError as error:
            if "could have the day or the month first; pass dayfirst" not in str(error):
                raise
            return read(path, **options, dayfirst=False)


def check(make, read, seed, folder):
    data, options, truth, layout = make(seed)
    found = read_back(read, data, options, folder)
    assert list(map(str, found.index)) == list(map(str, truth.index)), layout
    np.testing.assert_allclose(found, truth, atol=1e-6, err_msg=str(layout))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(80))
def test_prices_come_back(seed, tmp_path):
    check(random_prices, read_prices, seed, tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(40))
def test_arrivals_come_back(seed, tmp_path):
    check(random_log, read_arrivals, seed, tmp_path)
