"""Conventions of known market operators that their files do not state, such as the time zone."""

import re
from typing import NamedTuple

from .table.cells import compact_name, strip_unit
from .table.column_names import has_word


class Operator(NamedTuple):
    """One layout of an operator's exports.

    `sign` and `rest` have a pattern for each column. It must match the column's whole name, with or without
    its unit, in lower case and with no spaces or marks.
    """

    name: str
    sign: str  # the columns without which a file is not the operator's
    timezone: str | None = None
    dayfirst: bool | None = None
    ending: bool = False  # whether its times are the ends of intervals
    price: str | None = None  # the price column, where its name does not say so
    columns: tuple[str, ...] = ()  # the column names, where the file has no header
    rest: str = ""  # the layout's other columns
    title: str = ""  # words that the file's title must have
    ending_within_hours: bool = False  # as `ending`, for intervals shorter than an hour
    partial: bool = False  # whether the file at hand lacks some of `rest`, so that the operator is a guess


_OMIE_COLUMNS = ("year", "month", "day", "period", "Portugal PT [EUR/MWh]", "Spain ES [EUR/MWh]")
_AESO = Operator("AESO", "", "America/Edmonton", False, ending=True)
_ELEXON = Operator("Elexon", "", "Europe/London", True)
_NORD_POOL = Operator("Nord Pool", "", "Europe/Oslo", True)
_NYISO = Operator("NYISO", "", "America/New_York", False, ending_within_hours=True)
_OMIE = Operator("OMIE", "", "Europe/Madrid", True)
OPERATORS = (
    Operator(
        "AEMO",
        "settlementdate rrp",
        "Etc/GMT-10",
        True,
        ending=True,
        rest="region(id)? totaldemand|periodid|runno",
    ),
    _AESO._replace(sign="datehe (pool)?price", title="pool price"),
    _AESO._replace(sign="datehe (pool)?price poolprice|30ravg|aildemand(mw)?", rest="30ravg aildemand(mw)?"),
    Operator("CAISO", "oprdt oprhr", "America/Los_Angeles", False, rest="intervalstarttimegmt node(id)?"),
    _ELEXON._replace(sign="settlementdate settlementperiod (marketindex|system(sell|buy)?)price(gbp)?(mwh)?"),
    _ELEXON._replace(sign="settlementdate settlementperiod price volume", rest="dataprovider(id)?"),
    Operator(
        "Energinet",
        "(hour|time)dk",
        "Europe/Copenhagen",
        True,
        rest="pricearea (spot|dayahead)price(dkk|eur)",
    ),
    Operator(
        "ENTSO-E", "mtu(cet(cest)?|eet(eest)?|wet(west)?|utc)", None, True, rest="dayaheadprice(eurmwh)?"
    ),
    Operator("ENTSO-E", "datetime(utc)? resolutioncode areatypecode", "UTC", True, rest="(area)?mapcode"),
    Operator(
        "ERCOT",
        "deliverydate settlementpointprice",
        "America/Chicago",
        False,
        rest="hourending|deliveryhour settlementpoint(name)?",
    ),
    Operator("GME", "data ora pun(indexgme)?", "Europe/Rome", True),
    Operator("IESO", "hoep", "Etc/GMT+5", False, price="hoep", rest="date hour"),
    Operator(
        "ISO New England", "date hourending locationid locationalmarginalprice", "America/New_York", False
    ),
    Operator("MISO", "node type value he0?1 he24", "Etc/GMT+5", False),
    _NORD_POOL._replace(sign="hours", title="el spot prices in [a-z]{3} mwh"),
    _NORD_POOL._replace(sign="deliverystartcet deliveryendcet", rest=r"\w{2,4}price[a-z]{3}"),
    _NYISO._replace(sign="timestamp lbmp(mwhr)?", rest="name ptid"),
    _NYISO._replace(sign="rt[cd]endtimestamp|easterndatehour (zone|generator)ptid"),
    _OMIE._replace(title="marginalpdbc(pt)?", columns=_OMIE_COLUMNS),
    _OMIE._replace(title="omie (mercado de electricidad|electricity market)", rest="1|h1q1|hora|periodo"),
    Operator(
        "PJM",
        "datetimebeginning(utc|ept) datetimebeginningept|pnode(id|name)",
        "America/New_York",
        False,
        rest="pnode(id|name) totallmp(da|rt)",
    ),
    Operator(
        "SMARD",
        r"\w+mwh(original|berechnete|calculated)(aufl\w{0,3}sung(en)?|resolutions?)",
        "Europe/Berlin",
        True,
        rest="datum(von)?|(start)?date datumbis|ende|uhrzeit|end(date)?|timeofday",
    ),
    Operator(
        "SPP",
        "gmtintervalend settlementlocation(name)?|pnode",
        "America/Chicago",
        False,
        ending=True,
        rest="lmp",
    ),
)
UNKNOWN = Operator("", "")


def operator_of(title: str, names: list[str]) -> Operator:
    """The operator whose layout the file has. Columns that a user has added change nothing."""
    spellings = {compact_name(spelling) for name in names for spelling in (name, strip_unit(name))}

    def has_columns(patterns: str) -> bool:
        return all(any(re.fullmatch(pattern, name) for name in spellings) for pattern in patterns.split())

    found = [
        known._replace(partial=not has_columns(known.rest))
        for known in OPERATORS
        if has_columns(known.sign) and (not known.title or has_word(title, known.title))
    ]
    return min(found, key=lambda operator: operator.partial, default=UNKNOWN)
