"""What is special about known market operators, and cannot be seen in their files."""

import re
from typing import NamedTuple

from .cells import squeezed


class Operator(NamedTuple):
    name: str
    sign: str  # patterns that the title and header all hold, once in lower case without spaces or marks
    timezone: str | None = None
    dayfirst: bool | None = None
    ending: bool = False  # whether its times are the ends of intervals
    price: str | None = None  # the price column, where its name does not say so
    columns: tuple[str, ...] = ()  # their names, where the file has no header


_OMIE_COLUMNS = ("year", "month", "day", "period", "Portugal PT [EUR/MWh]", "Spain ES [EUR/MWh]")
OPERATORS = (
    Operator("AEMO", "settlementdate rrp", "Etc/GMT-10", True, ending=True),
    Operator("AESO", "datehe(pool)?price", "America/Edmonton", False, ending=True),
    Operator("CAISO", "oprdt oprhr", "America/Los_Angeles", False),
    Operator("Elexon", "settlementdate settlementperiod", "Europe/London", True),
    Operator("Energinet", "(hour|time)dk", "Europe/Copenhagen", True),
    Operator("ENTSO-E", "mtu(cet|utc|eet|wet)", None, True),
    Operator("ENTSO-E", "^datetime resolutioncode areatypecode", "UTC", True),
    Operator("ERCOT", "deliverydate settlementpoint", "America/Chicago", False),
    Operator("GME", "data ora pun(?!t)", "Europe/Rome", True),
    Operator("IESO", "hoep", "Etc/GMT+5", False, price="hoep"),
    Operator("ISO New England", "hourending locationid", "America/New_York", False),
    Operator("MISO", "nodetypevaluehe1", "Etc/GMT+5", False),
    Operator("Nord Pool", "elspotprices|deliverystartcet", "Europe/Oslo", True),
    Operator("NYISO", "timestamp ptid", "America/New_York", False),
    Operator("OMIE", "marginalpdbc", "Europe/Madrid", True, columns=_OMIE_COLUMNS),
    Operator("OMIE", "omiemercado|omieelectricity", "Europe/Madrid", True),
    Operator("PJM", "datetimebeginning(utc|ept)", "America/New_York", False),
    Operator(
        "SMARD", "originalauflos|berechneteauflos|(original|calculated)resolution", "Europe/Berlin", True
    ),
    Operator("SPP", "gmtintervalend", "America/Chicago", False, ending=True),
)
UNKNOWN = Operator("", "")


def operator_of(title: str, names: list[str]) -> Operator:
    text = squeezed(" ".join([title, *names]))
    found = (known for known in OPERATORS if all(re.search(sign, text) for sign in known.sign.split()))
    return next(found, UNKNOWN)
