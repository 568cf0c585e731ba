"""Finding whole words in the names of columns: "Outcome" does not say UTC, and "HOURUTC" does."""

import re
from functools import lru_cache

from .cells import normalize_name

# A run of letters is split only if these words make up all of it. The last line has words that stay whole.
_WORDS = """
    date time stamp hour hours hr minute day year month period interval slot block quarter half dt ts zone
    utc gmt cet cest eet ept local start starts started starting begin beginning end ends ended ending stop
    from to at in out until valid arrival arrived departure connect connection disconnect plug plugged done
    finish request requested booking reservation created creation update updated modified published last
    delivery settlement trade trading operating event log record entry exit check visit service order
    price prices spot market clearing system unit energy power electricity el lmp rrp da dam rt ahead real
    avg average forecast loss congestion component demand load volume meter value total duration currency
    eur euro usd gbp sek nok dkk cent cents ct pence per kwh mwh buy sell net gross hourly pool index
    session transaction charge charging charger point box cp port bay pile socket
    connector evse station site location area region
    node pnode hub bidding country device vehicle swap swaps battery user driver customer card
    id uid no nr number num count name code type status action message flag dst repeated
    lade ladd liefer wechsel tausch ende intervall ankunft
    zeit datum preis stempel punkt raum saule tag tid tijd
    booked reserved registered registration on bucket window reading mtu heure hora fecha perioden lbmp prc
    pro prix precio marginal sub us
    weekend weekday today dato endpoint
"""
_KNOWN = frozenset(_WORDS.split())
# These end compounds, such as Börsenstrompreis and retailprice, and no other word.
_COMPOUND = re.compile(
    r"(\w{2,}?)((?<!^ca)prices?|preise?|prijs|prijzen|(?<!^com)pris(?:er)?|hinta|zeit|datum|stunden?|dauer|beginn"
    r"|gebiet|standort|verbrauch|utc)"
)
_CAPITAL = re.compile(r"(?<=[A-Za-z])(?!Wh)(?=[A-Z][a-z]{2})")  # as in DAPrice
_LETTER = "[a-z\u00df-\u024f]"  # scripts that do not set words apart have no boundaries to test
_LONGEST_RUN = 60


@lru_cache(4096)
def _known_words(letters: str) -> tuple[str, ...]:
    """The words of the vocabulary that spell `letters`, or none."""
    if letters in _KNOWN:
        return (letters,)
    for cut in range(len(letters) - 2, 1, -1):
        if letters[:cut] in _KNOWN and (rest := _known_words(letters[cut:])):
            return (letters[:cut], *rest)
    return ()


def _split(run: re.Match[str]) -> str:
    parts = compound.groups() if (compound := _COMPOUND.fullmatch(run[0])) else [run[0]]
    return " ".join(" ".join(_known_words(part)) or part for part in parts)


@lru_cache(4096)
def words_of(name: str) -> str:
    """A name in lower case, with a space between its words however they were joined."""
    return re.sub(f"{_LETTER}{{4,{_LONGEST_RUN}}}", _split, normalize_name(_CAPITAL.sub(" ", name)))


def has_word(name: str, pattern: str) -> bool:
    """Whether a regular expression matches whole words in `words_of(name)`."""
    return bool(re.search(f"(?<!{_LETTER})(?:{pattern})(?!{_LETTER})", words_of(name)))
