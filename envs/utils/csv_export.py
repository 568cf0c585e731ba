"""Writing CSV and Markdown tables, with users' text escaped."""

import csv
import io
import re
from collections.abc import Iterable, Sequence


def _escape_formula(cell: object) -> object:
    """Quote text that starts like a formula, which a spreadsheet would run. A dash or a number is not."""
    is_formula = isinstance(cell, str) and re.match(r"(?!-[\d.,]*\Z)\s*[=+\-@]|[\t\r]", cell)
    return f"'{cell}" if is_formula else cell


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    """The rows as a CSV file in UTF-8, with the byte order mark that Excel needs."""
    text = io.StringIO()
    csv.writer(text).writerows([_escape_formula(cell) for cell in row] for row in rows)
    return text.getvalue().encode("utf-8-sig", "replace")


def markdown_text(text: str) -> str:
    """Text on one line, with Markdown's special characters escaped."""
    return re.sub(r"[\\`*_\[\]<>|&~$#]", lambda found: f"&#{ord(found[0])};", " ".join(text.split()))


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> str:
    """A Markdown table whose first `left` columns are text and the rest figures. No cell is escaped."""
    lines = [header, ["---"] * left + ["--:"] * (len(header) - left), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
