"""The unit of a file's prices."""

import re
import unicodedata
from typing import NamedTuple

import pandas as pd

from ..errors import ConfigError, DataError
from .cells import plain

_ENERGY = re.compile(r"(/|per|pro|_)?[\s_]?([km])wh", re.IGNORECASE)
_SPELLINGS = {
    "квт": "kwh",
    "мвт": "mwh",
    "千瓦时": "kwh",
    "兆瓦时": "mwh",
    "/度": "/kwh",
    "¢": " cent ",
    "ø": "o",
}
_CENTS = r"(cts?|cent(s|imes?|imos?)?|pence|[oö]re|snt|rp|rappen|gr|коп)"
_CENTS_ALONE = re.compile(rf"(?<![^\W_])(euro?)?{_CENTS}(?![^\W_])")
_CENTS_BEFORE = re.compile(rf"((?<![^\W_])((euro?)?{_CENTS}|c|p|gbx)|cents?|pence)[.\u20ac]? ?[_ ]?$")
_WHOLE_MONEY = r"[$\u20ac\u00a3]|\b(eur|euros?|usd|gbp|chf|aud|cad|nzd|dollars?|lb?mp|rrp)\b"
_SMALL, _LOW = 2, 40  # prices that are surely not per MWh, and a median at which they may be cents per kWh


class Unit(NamedTuple):
    factor: float  # turns a price into whole money per MWh
    why: str

    @property
    def name(self) -> str:
        return {1: "MWh", 1000: "kWh", 10: "ct/kWh", 0.01: "ct/MWh"}[self.factor]


def _spelt(text: str) -> str:
    text = unicodedata.normalize("NFKC", text)
    return re.sub("|".join(_SPELLINGS), lambda found: _SPELLINGS[found[0].lower()], text, flags=re.IGNORECASE)


def is_rate(text: str) -> bool:
    """Whether it names something per kWh or MWh, and not an amount of energy."""
    money = rf"(/|per|pro|{_WHOLE_MONEY}|\b({_CENTS}|p|c|sek|nok|dkk)) ?[km]wh"
    return bool(re.search(money, re.sub(r"[\s_]+", " ", _spelt(text).lower())))


def factor_of(text: str, cents: bool = False) -> float | None:
    found = list(_ENERGY.finditer(text := _spelt(text)))
    if not (energy := next((match for match in found if match[1]), next(iter(found), None))):
        return None
    per_kwh = energy[2].lower() == "k"
    cents = (cents and per_kwh) or bool(_CENTS_BEFORE.search(text[: energy.start()].lower()))
    return (1000 if per_kwh else 1) / (100 if cents else 1)


def _names_cents(text: str) -> bool:
    return bool(_CENTS_ALONE.search(_spelt(text).replace("CT", "").lower()))  # Connecticut, or Central Time


def given_unit(unit: object) -> Unit:
    if (factor := factor_of(str(unit))) is None:
        raise ConfigError(f'unit must be like "MWh", "kWh" or "ct/kWh", not {unit!r}')
    return Unit(factor, "the option unit says so")


def currencies_in(labels: dict[str, list[str]]) -> list[str]:
    return [values[0] for name, values in labels.items() if re.search("curr|unit", name.lower())]


def stated_unit(header: str, labels: dict[str, list[str]], title: str) -> Unit | None:
    """From the price column's header, or else from the values of the label columns, or the title."""
    cents = any(_names_cents(text) and not factor_of(text) for text in (header, *currencies_in(labels)))
    places = {f"column {name!r}": values for name, values in labels.items()} | {"the title": [title]}
    ranked = sorted(places.items(), key=lambda place: not is_rate(place[1][0]))
    for place, texts in [("the header", [header]), *ranked]:
        if factor := factor_of(texts[0], cents):
            if len({factor_of(text, cents) for text in texts}) > 1:
                raise DataError(f"its rows have different units: {', '.join(texts)}")
            return Unit(factor, f"{place} says so")
    return None


def check_per_kwh(prices: pd.Series, words: str, notes: list[str]) -> None:
    """Some publishers write "per kWh" and mean cents. In yen or rupees, such figures are usual."""
    other_money = re.search(
        r"[^\0-\x7f\u20ac\u00a3]|\b(?!EUR|USD|GBP|KWH)[A-Z]{3}(?![A-Za-z])|\b([Rr]s|kr)\b", words
    )
    if prices.median() > _SMALL and not other_money:
        notes.append(
            f"A median price of {prices.median():.3g} per kWh is very high. "
            'If its prices are in cents or pence, pass unit="ct/kWh" (--unit).'
        )


def assumed_unit(prices: pd.Series, words: str, notes: list[str]) -> Unit:
    """Per MWh, if that is plausible. `words` are the header and labels, which may name the money."""
    if 0 < prices.abs().quantile(0.95) < _SMALL:
        raise DataError(
            'its prices are small, and have no unit; pass unit="kWh", unit="ct/kWh" or unit="MWh" (--unit)'
        )
    whole = re.search(_WHOLE_MONEY, f"{words} {plain(words)}".lower())
    if _names_cents(words) or (0 < prices.abs().median() < _LOW and not whole):
        notes.append(
            f"It names no unit, so its prices are taken as per MWh. With a median of {prices.median():.3g} "
            'they may be cents or pence per kWh: pass unit="ct/kWh" or unit="MWh" (--unit).'
        )
    return Unit(1, "the file names no unit")
