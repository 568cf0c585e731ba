"""Reading prices from a market's export: `swapgym.read_prices`."""

from datetime import tzinfo

import pandas as pd

from . import price_units
from .formats.unpacking import Source
from .hourly import aggregate_by_hour, sub_hour_rows
from .reading import ZONE_SEPARATOR, SeriesReader, naming_source
from .table.cells import find_matches, normalize_name, strip_unit
from .table.column_names import has_word
from .table_type import log_evidence, looks_like_price

_PART_OF_PRICE = r"congestion|loss(es)?|energy|components?|forecast(s|ed)?|predispatch|r?avg|average"
_OTHER = (
    r"demand[ae]?|loads?|volum(e[ns]?|i)?|quantity|generat(ion|ed)|temperatur[ae]?|consum(ption|ed|o)|verbrauch"
    r"|congestion|loss(es)?"
)
_WHOLE_PRICE = "LMP"  # where a table has a row for each part of the price


def _price_columns(reading: SeriesReader) -> tuple[list[int], str]:
    """The columns whose names are most like a price, and the reason."""
    names = {i: normalize_name(reading.names[i]) for i in reading.numeric}
    priced = [i for i in names if looks_like_price(reading.names[i])]
    tiers = {
        "the operator's files have the price in it": [i for i in names if names[i] == reading.operator.price],
        "its name marks a price": [i for i in priced if not has_word(reading.names[i], _PART_OF_PRICE)]
        or priced,
        "no other column could be a price": [i for i in names if not has_word(reading.names[i], _OTHER)],
    }
    return next(((columns, why) for why, columns in tiers.items() if columns), ([], ""))


def _pick_column(
    reading: SeriesReader, zone: object, column: str | None
) -> tuple[int, str | None, str | None]:
    """The price column, and what of `zone` and `column` is still to be looked for among the rows."""
    labels = [] if zone is None else str(zone).split(ZONE_SEPARATOR)
    if reading.timeline.hour_columns:
        reading.why["column"] = "the header runs through the day"
        return reading.timeline.hour_columns[0], ZONE_SEPARATOR.join(labels) or None, column
    names, sample = reading.names, reading.table.sample
    likely, reading.why["column"] = _price_columns(reading)
    named = [] if column is None else reading.columns_named(column)
    not_times = [i for i in named if i not in reading.timeline.needed]
    if found := [i for i in named if i in reading.numeric] or not_times:
        likely, column, reading.why["column"] = found, None, "the option column names it"
    in_rows = any(
        len(set(sample[i])) > 1 or (labels and find_matches(labels[0], sample[i]))
        for i in reading.zone_columns
    )
    if labels and not in_rows and (len(likely) > 1 or not reading.zone_columns):
        for pool in (likely, reading.numeric if len(likely) > 1 else []):
            if found := [pool[i] for i in find_matches(labels[0], [names[i] for i in pool])]:
                likely, reading.zone = found, labels.pop(0)
                reading.chosen.append(reading.zone)
                reading.why["column"] = "its name holds the zone"
                break
    if not likely:
        raise reading.choice_error("no column that looks like a price", "column", reading.numeric_names)
    if len(likely) > 1:
        wide = not in_rows and not reading.zone and column is None
        choices = [strip_unit(names[i]) for i in likely]
        choices = choices if len(set(choices)) == len(choices) else [names[i] for i in likely]
        what = f"{len(likely)} {'zones or price' if wide else 'price'} columns"
        if wide and labels and not any(find_matches(labels[0], sample[i]) for i in reading.labels):
            raise reading.choice_error(f"{what}, and none is {labels[0]!r}", "zone", choices)
        raise reading.choice_error(what, "zone column" if wide and not labels else "column", choices)
    return likely[0], ZONE_SEPARATOR.join(labels) or None, column


def _unit(reading: SeriesReader, column: int, prices: pd.Series) -> price_units.Unit:
    """The prices' unit as the file states it, or else as its operator uses it, or else as assumed."""
    labels = {reading.names[i]: values for i in reading.labels if (values := reading.values_of(i))}
    header = reading.names[column]
    some_price = reading.table.sample[column][:1]
    words = " ".join([header, reading.table.title, *some_price, *price_units.currencies_in(labels)])
    if stated := price_units.stated_unit(header, labels, reading.table.title):
        if stated.name == "kWh":
            rates = [values[0] for values in labels.values() if price_units.is_rate(values[0])]
            price_units.check_per_kwh(prices, " ".join([words, *rates]), reading.notes)
        return stated
    if reading.operator.name and not reading.operator.partial:
        return price_units.Unit(1, f"{reading.operator.name} gives its prices in it")
    return price_units.assumed_unit(prices, words, reading.notes)


def _note_incomplete_hours(sizes: pd.Series, notes: list[str]) -> None:
    """Warn of hours with fewer rows than usual. An hour with one row has an hourly price, and lacks none."""
    if (short := sizes.between(2, sizes.mode().max() - 1)).any():
        notes.append(
            f"{short.sum():,} hours lack some of their prices, which are filled in from the same hour. "
            f"The first is {short.idxmax():%Y-%m-%d %H:%M}."
        )


def prices_in(
    reading: SeriesReader,
    source: str,
    zone: object = None,
    column: str | None = None,
    unit: str | None = None,
    dayfirst: bool | None = None,
    step_minutes: int = 60,
) -> pd.Series:
    """The prices of an opened table. `source` names it in warnings; see `read_prices` for the rest."""
    if evidence := log_evidence(reading):
        reading.notes.append(f"It is read as prices, but looks like a log of arrivals: {evidence}.")
    price, zone, kind = _pick_column(reading, zone, column)
    reading.load(price, dayfirst)
    reading.keep_zone(zone)
    if kind and not reading.keep_label(kind, reading.labels):
        raise reading.choice_error(f"no column {kind!r}", "column", reading.numeric_names)
    if not kind:
        reading.keep_label(_WHOLE_PRICE, reading.labels, loosely=False)
    rows, times = reading.intervals(price)
    hourly, missing = aggregate_by_hour(rows, times, "mean")
    file_unit = _unit(reading, price, hourly) if unit is None else price_units.given_unit(unit)
    reading.why["file_unit"] = file_unit.why
    prices, name = (hourly * file_unit.factor).rename("price"), reading.describe_columns([price])
    reading.sub_hour = sub_hour_rows(rows.assign(value=rows.value * file_unit.factor), times, "mean")
    if step_minutes != 60:
        _note_incomplete_hours(aggregate_by_hour(rows, times, "size")[0], reading.notes)
    units = {"unit": "MWh", "file_unit": file_unit.name, "factor": file_unit.factor}
    return reading.finish(prices, source, missing, step_minutes, column=name, **units, rows=len(rows))


def read_prices(
    path: Source,
    zone: str | None = None,
    column: str | None = None,
    timezone: str | tzinfo | None = None,
    unit: str | None = None,
    *,
    file_timezone: str | tzinfo | None = None,
    stamps: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    step_minutes: int = 60,
) -> pd.Series:
    r"""Read a market's price file. Return a pandas `Series` of hourly prices per MWh.

    The index is the start of each hour, in local time. Shorter intervals are averaged. Hours with no price
    are left out with a warning, and counted in the series' `attrs`. You need an option only if the file is
    ambiguous, and the error then lists the choices.

    Args:
        path (str | Path | Series | DataFrame): a CSV, text, Excel, JSON, XML or Parquet file, which may be
            zipped, or data that is already loaded.
        zone: the zone, node or region to read. It may name a column, a sheet or a value in the rows.
        column: the name of the price column.
        timezone: the station's time zone, such as "Europe/Paris". If neither you nor the file gives one, the
            index has no time zone.
        unit: "MWh", "kWh" or "ct/kWh". If the file names no unit, prices are assumed to be per MWh.
        file_timezone: the time zone of the file's timestamps, such as "UTC", if the file does not state it.
        stamps: whether a timestamp marks the "start" or the "end" of its interval, if the file does not state
            it.
        dayfirst: whether 01/02/2024 is in February.
        decimal: the decimal separator, "." or ",".
        sheet: the sheet of a workbook, or the file within an archive.
        encoding: the text encoding, such as "cp932". Set it if names come out garbled.
        step_minutes: the length of the env's steps. The series has intervals of this length, or of the file's
            own length if that is longer.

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
    with naming_source(path) as source:
        reading = SeriesReader(
            path,
            "--",
            timezone,
            decimal,
            sheet,
            encoding,
            file_timezone=file_timezone,
            zone=zone,
            stamps=stamps,
        )
        unit = unit or getattr(path, "attrs", {}).get("unit")
        return prices_in(reading, source, zone, column, unit, dayfirst, step_minutes)
