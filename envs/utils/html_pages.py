"""Self-contained HTML pages, in which users' text stays text."""

import base64
import tempfile
from collections.abc import Callable, Iterable, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from .charts import saved_figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 78rem; margin: 2rem auto; padding: 0 1rem }
p { max-width: 62rem }
h1, h2, li { overflow-wrap: anywhere }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; text-align: right; border-bottom: 1px solid #ddd }
td:not(.text) { white-space: nowrap }
.text { text-align: left; overflow-wrap: break-word }
.wide { overflow-x: auto }
img { max-width: 100%; margin-top: 1rem }
"""


class Picture(NamedTuple):
    """The arguments of `picture`."""

    draw: Callable[[Figure], None]
    description: str
    width: float
    height: float


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> str:
    """An HTML table whose first `left` columns are text and the rest figures."""

    def line(tag: str, texts: Sequence[str]) -> str:
        starts = [f'{tag} class="text"' if i < left else tag for i in range(len(texts))]
        cells = (f"<{start}>{escape(text)}</{tag}>" for start, text in zip(starts, texts, strict=True))
        return f"<tr>{''.join(cells)}</tr>"

    lines = [line("th", header), *(line("td", row) for row in rows)]
    return f'<div class="wide"><table>{"".join(lines)}</table></div>'


def picture(draw: Callable[[Figure], None], description: str, width: float, height: float) -> str:
    """An `<img>` that embeds what `draw` draws, on a figure of this size in inches."""
    with tempfile.TemporaryDirectory() as folder:
        with saved_figure(path := Path(folder, "picture.png"), width, height) as figure:
            draw(figure)
        data = base64.b64encode(path.read_bytes()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def page(title: str, parts: Iterable[str]) -> str:
    """A whole HTML page. The `parts` are HTML already, and are not escaped."""
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><style>{_STYLE}</style>'
    heading = f"<title>{escape(title)}</title><h1>{escape(title)}</h1>"
    return "\n".join([f'<!doctype html><html lang="en">{head}{heading}', *parts, "</html>\n"])
