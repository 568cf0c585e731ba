"""Finding the unit of a file's prices, and the factor that converts them to currency per MWh."""

import re
import unicodedata
from typing import NamedTuple

import pandas as pd

from ..errors import ConfigError, DataError
from .table.cells import PRICE, normalize_name
from .table.column_names import has_word, words_of

_ENERGY = re.compile(r"(/|(?<![a-z])(?:per|pro)|_)?[\s_]?([km])wh[ers]?(?![a-z])", re.IGNORECASE)
_JOINED = re.compile(r"([a-z]*?)([km]wh)([a-z]*)", re.IGNORECASE)
# A quantity or a fee, such as 75 kWh or 5 ct/kWh.
_AMOUNT = re.compile(r"(?<![\w.,:/-])\d{1,3}([.,]\d+)? ?((\S{1,5} ?)?(/|per) ?)?[km]wh", re.IGNORECASE)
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
_CENTS_BEFORE = re.compile(rf"(?<![^\W_])((euro?)?{_CENTS}|c|p|gbx)[.\u20ac]? ?[_ ]?$")
_MAJOR_CURRENCY = r"[$\u20ac\u00a3]|\b(eur|euros?|usd|gbp|chf|aud|cad|nzd|dollars?|lb?mp|rrp)\b"
# Currencies in which a kWh costs more than `_SMALL`.
_LOW_VALUE_CURRENCY = (
    "jpy|inr|krw|cny|rmb|twd|hkd|thb|php|idr|vnd|pkr|lkr|bdt|npr|sek|nok|dkk|isk|czk|huf|rsd|mkd|rub|uah|kzt|try"
    "|zar|kes|ngn|rwf|ugx|tzs|egp|mxn|clp|cop|ars|uyu|rs|kr|ft|kc|tl|yen|rupees?|pesos?|円|元|\u0440\u0443\u0431|грн"
)
_SMALL, _LOW = 2, 40  # prices that are surely not per MWh, and a median at which they may be cents per kWh


class Unit(NamedTuple):
    factor: float  # turns a price into whole money per MWh
    why: str

    @property
    def name(self) -> str:
        return {1: "MWh", 1000: "kWh", 10: "ct/kWh", 0.01: "ct/MWh"}[self.factor]


def _normalize_units(text: str) -> str:
    """The text with units in Latin letters, and set apart from the words that they are joined to."""
    text = _JOINED.sub(
        lambda found: f"{words_of(found[1])} {words_of(found[2].lower() + found[3])}".strip(),
        unicodedata.normalize("NFKC", text),
    )
    return re.sub("|".join(_SPELLINGS), lambda found: _SPELLINGS[found[0].lower()], text, flags=re.IGNORECASE)


def is_rate(text: str) -> bool:
    """Whether the text names something per kWh or MWh, and not an amount of energy."""
    money = rf"(/|{_MAJOR_CURRENCY}|\b(per|pro|{_CENTS}|p|c|sek|nok|dkk)) ?[km]wh[ers]?(?![a-z])"
    return bool(re.search(money, re.sub(r"[\s_]+", " ", _normalize_units(text).lower())))


def unit_factor(text: str, cents: bool = False) -> float | None:
    """The factor from the unit in `text` to currency per MWh, or None if it names no unit of energy.

    `cents` says that cents are named elsewhere, which counts for prices per kWh.
    """
    found = list(_ENERGY.finditer(text := _normalize_units(text)))
    if not (energy := next((match for match in found if match[1]), next(iter(found), None))):
        return None
    per_kwh = energy[2].lower() == "k"
    money = text[: energy.start()]
    joined = (re.search(r" (cents?|pence)$", words_of(form)) for form in (money, money.lower()))
    if before := _CENTS_BEFORE.search(money.lower()) or next(filter(None, joined), None):
        # Before MWh, letters such as GR, CT and C name a zone.
        cents = per_kwh or len(before[1]) > 2 or (before[0] in ("ct", "c", "p") and energy[1] == "/")
    else:
        cents = cents and per_kwh
    return (1000 if per_kwh else 1) / (100 if cents else 1)


def _names_cents(text: str) -> bool:
    without_zones = re.sub("CT|GR", "", _normalize_units(text))  # in capitals: zones, or Central Time
    return bool(_CENTS_ALONE.search(without_zones.lower()))


def given_unit(unit: object) -> Unit:
    if (factor := unit_factor(str(unit))) is None:
        raise ConfigError(f'unit must be like "MWh", "kWh" or "ct/kWh", not {unit!r}')
    return Unit(factor, "the option unit says so")


def currencies_in(labels: dict[str, list[str]]) -> list[str]:
    return [values[0] for name, values in labels.items() if has_word(name, "curr(ency)?|units?")]


def _states_a_unit(name: str, text: str) -> bool:
    """Whether a title, or a label under this name, gives the prices' unit. "Energy in kWh" does not."""
    if is_rate(text) or has_word(text, f"({PRICE}|^units?)( in)? [km]wh"):
        return True
    return bool(_ENERGY.fullmatch(text)) and not has_word(name, "volume|quantity|energy|capacity")


def stated_unit(header: str, labels: dict[str, list[str]], title: str) -> Unit | None:
    """The unit in the price column's header, or else in the values of the label columns, or in the title."""
    cents = any(_names_cents(text) and not unit_factor(text) for text in (header, *currencies_in(labels)))
    places = {
        f"column {name!r}" if name else "the title": texts
        for name, texts in (labels | {"": [title]}).items()
        if _states_a_unit(name, _AMOUNT.sub("", texts[0]))
    }
    ranked = sorted(places, key=lambda place: not is_rate(places[place][0]))
    amount = _AMOUNT.search(header) and not is_rate(header)  # as in "Price for 50 kWh"
    candidates = {place: [_AMOUNT.sub("", text) for text in places[place]] for place in ranked}
    for place, texts in {"the header": ["" if amount else header], **candidates}.items():
        if factor := unit_factor(texts[0], cents):
            if len({unit_factor(text, cents) for text in texts}) > 1:
                raise DataError(f"its rows have different units: {', '.join(texts)}")
            return Unit(factor, f"{place} says so")
    return None


def check_per_kwh(prices: pd.Series, words: str, notes: list[str]) -> None:
    """Warn of prices "per kWh" so high that they may be cents. In yen or rupees, such figures are usual."""
    other_money = has_word(words, _LOW_VALUE_CURRENCY) or re.search("[¥￥₹₩₽₴₺₱฿원]", words)
    if prices.median() > _SMALL and not other_money:
        notes.append(
            f"A median price of {prices.median():.3g} per kWh is very high. "
            'If its prices are in cents or pence, pass unit="ct/kWh" (--unit).'
        )


def assumed_unit(prices: pd.Series, words: str, notes: list[str]) -> Unit:
    """Assume prices per MWh, if plausible. `words` are the header and labels, which may name money."""
    if 0 < prices.abs().quantile(0.95) < _SMALL:
        raise DataError(
            'its prices are small, and have no unit; pass unit="kWh", unit="ct/kWh" or unit="MWh" (--unit)'
        )
    whole = re.search(_MAJOR_CURRENCY, f"{words} {normalize_name(words)}".lower())
    if _names_cents(words) or (0 < prices.abs().median() < _LOW and not whole):
        notes.append(
            f"It names no unit, so its prices are taken as per MWh. With a median of {prices.median():.3g} "
            'they may be cents or pence per kWh: pass unit="ct/kWh" or unit="MWh" (--unit).'
        )
    return Unit(1, "the file names no unit")
