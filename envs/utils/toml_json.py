"""Reading and checking the TOML and JSON files that users write."""

import json
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import ConfigError, DataError, unknown
from .files import StrPath
from .text import decode_text

MAX_BYTES = 50_000_000

Document = dict[str, Any]  # as TOML or JSON gives it


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    names = [name for name, _ in pairs]
    if len(set(names)) < len(names):
        raise ValueError(f"{max(names, key=names.count)!r} is given twice")
    return dict(pairs)


def read_document(path: StrPath, newest_format: int) -> dict[str, Any]:
    """Read a TOML or JSON file whose `format` is at most `newest_format`. A file without one is format 1."""
    if Path(path).stat().st_size > MAX_BYTES:
        raise DataError(f"{path} is past the limit of {MAX_BYTES / 1e6:g} MB")
    text = decode_text(Path(path).read_bytes())
    is_json = text.lstrip().startswith("{") or Path(path).suffix.lower() == ".json"
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    if not isinstance(document, dict) or not document:
        raise DataError(f"{path} must hold keys and their values")
    version = document.get("format", 1)
    if version not in range(1, newest_format + 1):
        raise DataError(f"{path} has format {version!r}, not a number up to {newest_format}")
    return document


def check_keys(table: object, what: str, required: Sequence[str] = (), optional: Sequence[str] = ()) -> None:
    """Raise unless `table` is a mapping with all the required keys, and no others but the optional."""
    if not isinstance(table, Mapping):
        raise ConfigError(f"{what} must be a table of keys and values, not {table!r:.60}")
    for key in table:
        if key not in (*required, *optional):
            raise unknown(f"key of {what}:", key, (*required, *optional))
    for key in required:
        if key not in table:
            raise ConfigError(f"{what} needs the key {key!r}")
