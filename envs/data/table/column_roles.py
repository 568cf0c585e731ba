"""Deciding what each column without times is for: a zone, a charger, another label or a value."""

import re
from typing import NamedTuple

from .cells import is_number
from .column_names import has_word
from .text_table import SHEET, TITLE_DATE, Table

_ZONE_WORDS = (
    r"(p?node|location|point|station|site|zone|area) ?name|^name$|settlement (point|location)$",
    r"^(p?node|location|station|site|hub)( ?id)?$|(?<!time )(gebots|preis)?zone$|region(s|e|al)?|area|country"
    r"|gebiet|^bzn|connection$|^in domain",
)
_CHARGER_WORDS = (  # the largest part first
    r"station|site|location|standort",
    r"charger|charge (point|box)|cp|evse|borne|pdc|pile|post|lade (punkt|saule)|device|^unit(?=.)",
    r"connect(or|eur)|port|plug|socket|outlet|bay",
)
_ID = r"(u?id|ptid|nbr|no|version|code|index|pos|position|sequence|group)$|^unnamed"
_NOT_A_VALUE = rf"{_ID}|(year|month|day|week|weekday)$"
_NOT_A_PLACE = r"(user|driver|customer|card|vehicle|session|transaction|price)s?|per|^(id|index)$|^unnamed"


class Roles(NamedTuple):
    """The indices of a table's columns, by role."""

    zone_columns: list[int]  # columns whose different values are series that must not be mixed
    chargers: list[int]  # parts of a station, which can be chosen as the zone and are pooled otherwise
    sheet: list[int]  # the column that names each row's sheet or member, if there are several
    labels: list[int]  # all columns by which rows can be chosen: those above, and other names and ids
    numeric: list[int]  # columns that could hold prices or counts


def roles_of(table: Table, times: set[int]) -> Roles:
    """Assign roles to the columns that are not in `times`, by their names and their sampled cells."""
    sample, names = table.sample, table.names
    sheet = [len(names) - 1] if SHEET in table.added else []
    rest = [i for i, cells in enumerate(sample) if cells and i not in times and i not in sheet]
    rest = [i for i in rest if table.names[i] != TITLE_DATE]
    numeric = [i for i in rest if sum(map(is_number, sample[i])) > len(sample[i]) / 2]
    texts = [i for i in rest if i not in numeric]
    integers = [i for i in numeric if all(re.fullmatch(r"\d+(\.0)?", cell) for cell in sample[i])]

    def named(columns: list[int], words: str) -> list[int]:
        return [i for i in columns if has_word(names[i], words)]

    zones = [
        i
        for words in _ZONE_WORDS
        for i in sorted(named(texts, words) + named(integers, f"({words})( id| code)?$"))
    ]
    places = [i for i in sorted(texts + integers) if not has_word(names[i], _NOT_A_PLACE)]
    chargers = [
        i for words in _CHARGER_WORDS for i in named(places, f"({words}) ?(u?id|no|nr|number|code|name)?$")
    ]
    labels = list(dict.fromkeys([*zones, *chargers, *texts, *sheet, *named(places, _ID)]))
    values = [i for i in numeric if i not in labels and not has_word(names[i], _NOT_A_VALUE)]
    return Roles(list(dict.fromkeys(zones)), list(dict.fromkeys(chargers)), sheet, labels, values)
