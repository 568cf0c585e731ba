"""`swapgym.read_prices`."""

import re
from datetime import tzinfo

import pandas as pd

from ..errors import ConfigError, DataError
from .cells import plain
from .reading import Reading, about, by_hour, matching, short_name
from .unpacking import Source

_PRICE = r"pri[cjsx]|preis|precio|pre[cz]+o|cena|hinta|lb?mp|\b(rrp|spot|smp|mcp|spp|pun|tariff)\b|dollars"
_PER_ENERGY = re.compile(r"(?:(\S+?)\s?(?:/|per|pro|_)[\s_]?)?([km])wh", re.IGNORECASE)
_PART_OF_PRICE = r"congest|loss|energy|component|forecast|predispatch|avg|average"
_OTHER = r"demand|load|volum|quantity|generat|temperat|consum|verbrauch|congest|loss"
_CENTS = r"(^|[^a-z])(c|ct|cts|cent|cents|p|pence|.re|rp)$|\u00a2$"
_WHOLE_PRICE = "LMP"  # where a table has a row for each part of the price


def _price_columns(reading: Reading) -> list[int]:
    """Those that are most like a price by their names."""
    names = {i: plain(reading.names[i]) for i in reading.numeric}
    priced = [
        i
        for i, name in names.items()
        if re.search(_PRICE, name) or re.search(r"(/|per )[km]wh|[$\u20ac]", reading.names[i].lower())
    ]
    tiers = (
        [i for i, name in names.items() if name == reading.operator.price],
        [i for i in priced if not re.search(_PART_OF_PRICE, names[i])],
        priced,
        [i for i, name in names.items() if not re.search(_OTHER, name)],
    )
    return next(filter(None, tiers), [])


def _pick_column(
    reading: Reading, zone: str | None, column: str | None
) -> tuple[int, str | None, str | None]:
    """The price column, and what of `zone` and `column` is still to be looked for among the rows."""
    if reading.timeline.hour_columns:
        return reading.timeline.hour_columns[0], zone, column
    names, likely = reading.names, _price_columns(reading)
    if column is not None and (found := matching(column, names)):
        likely, column = found, None
    if zone is not None and not reading.zone_columns:
        for pool in (likely, range(len(names)) if len(likely) > 1 else []):
            if found := [pool[i] for i in matching(zone, [names[i] for i in pool])]:
                likely, reading.zone, zone = found, str(zone), None
                break
    if not likely:
        raise reading.choose("no column that looks like a price", "column", names)
    if len(likely) > 1:
        wide = not reading.zone_columns and not reading.zone and column is None
        choices = [short_name(names[i]) for i in likely]
        choices = choices if len(set(choices)) == len(choices) else [names[i] for i in likely]
        what = f"{len(likely)} {'zones or price' if wide else 'price'} columns"
        if wide and zone:
            what += f", and none is {zone!r}"
        error = reading.choose(what, "column", choices)
        raise DataError(str(error).replace("pass column", "pass zone (--zone) or column")) if wide else error
    return likely[0], zone, column


def _factor(unit: str) -> float | None:
    """What turns a price in this unit into whole money per MWh."""
    if not (found := _PER_ENERGY.search(unit)):
        return None
    cents = re.search(_CENTS, (found[1] or "").lower().strip("_"))
    return (1000 if found[2].lower() == "k" else 1) / (100 if cents else 1)


def _unit_factor(reading: Reading, column: int, unit: str | None, prices: pd.Series) -> float:
    if unit is not None:
        if (factor := _factor(str(unit))) is None:
            raise ConfigError(f'unit must be like "MWh", "kWh" or "ct/kWh", not {unit!r}')
        return factor
    in_cells = [values for i in reading.labels if (values := reading.values_of(i)) and _factor(values[0])]
    if in_cells and len({_factor(value) for value in in_cells[0]}) > 1:
        raise DataError(f"its rows have different units: {', '.join(in_cells[0])}")
    for text in (reading.names[column], *(values[0] for values in in_cells), reading.table.title):
        if factor := _factor(text):
            return factor
    if not reading.operator.name and 0 < prices.abs().quantile(0.95) < 2:
        raise DataError('its prices are small, and have no unit; pass unit="kWh" or unit="MWh" (--unit)')
    return 1.0


def read_prices(
    path: Source,
    zone: str | None = None,
    column: str | None = None,
    timezone: str | tzinfo | None = None,
    unit: str | None = None,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    r"""Hourly prices per MWh from a market's export, indexed by the start of each hour on the local clock.

    Shorter intervals are averaged. Hours without a price are left out, counted in `attrs` and warned of. An
    option is needed only where the file is ambiguous, and the error then lists the choices.

    Args:
        path: a CSV, text or Excel file, one of those zipped, or a Series or DataFrame.
        zone: the zone, node or region, whether it is a column's name or stands in the rows.
        column: the price column.
        timezone: the local clock, such as "Europe/Paris". The index has none if the file does not tell.
        unit: "MWh", "kWh" or "ct/kWh". A file that names none is taken as per MWh.
        dayfirst: whether 01/02/2024 is in February.
        decimal: "." or ",".
        sheet: of a workbook, or the member of an archive.
        encoding: for a code page other than Western Europe's.

    Examples:
        >>> from pathlib import Path
        >>> import swapgym
        >>> _ = Path("export.csv").write_text(
        ...     "time,North [EUR/MWh],South [EUR/MWh]\n"
        ...     "2024-03-18 00:00,61.5,70.0\n"
        ...     "2024-03-18 00:30,58.5,66.0\n"
        ...     "2024-03-18 01:00,52.0,64.0\n"
        ...     "2024-03-18 01:30,50.0,60.0\n"
        ... )
        >>> swapgym.read_prices("export.csv", zone="North").tolist()
        [60.0, 51.0]
    """
    with about(path) as source:
        reading = Reading(path, "--", timezone, decimal, sheet=sheet, encoding=encoding)
        price, zone, kind = _pick_column(reading, zone, column)
        reading.load(price, dayfirst)
        reading.keep_zone(zone)
        if not reading.keep_label(kind or _WHOLE_PRICE, reading.labels, loosely=bool(kind)) and kind:
            raise reading.choose(f"no column {kind!r}", "column", [reading.names[i] for i in reading.numeric])
        rows, times = reading.intervals(price)
        hourly, missing = by_hour(rows, times, "mean")
        factor = _unit_factor(reading, price, unit or getattr(path, "attrs", {}).get("unit"), hourly)
        name = "a column for each hour" if reading.timeline.hour_columns else reading.names[price]
        facts = {"column": name, "unit": "MWh", "factor": factor, "rows": len(rows)}
        return reading.finish((hourly * factor).rename("price"), source, missing, **facts)
