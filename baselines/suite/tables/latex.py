"""A section as a LaTeX table. It needs the packages booktabs and graphicx."""

import re
from collections.abc import Sequence

from .section import Section

_ESCAPED = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[*"},  # after \\ or a rule they would start an option
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
}
_LEFT_OUT = ("mean score", "episodes")  # so that a table fits a page


def latex_text(text: str) -> str:
    """Text on one line, with LaTeX's special characters escaped."""
    return " ".join(text.split()).translate(str.maketrans(_ESCAPED))


def as_latex(section: Section, label: str) -> str:
    """A `table` environment, which shrinks if it is wider than the line."""
    kept = [i for i, heading in enumerate(section.header) if i < section.left or heading not in _LEFT_OUT]
    header, *body = ([cells[i] for i in kept] for cells in (section.header, *section.cells))

    def line(cells: Sequence[str]) -> str:
        figures = [re.sub(r"-(?=\d)", "$-$", latex_text(cell)) for cell in cells[section.left :]]
        return " & ".join([*map(latex_text, cells[: section.left]), *figures]) + r" \\"

    columns = "l" * section.left + "r" * (len(header) - section.left)
    lines = [
        r"% \usepackage{booktabs, graphicx}",
        r"\begin{table}",
        r"\centering\setlength{\tabcolsep}{4pt}",
        rf"\caption{{{latex_text(f'{section.title}. {section.caption} {section.note}')}}}",
        rf"\label{{tab:{label}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        " & ".join(map(latex_text, header)) + r" \\",
        r"\midrule",
        *(r"\midrule " * (number in section.rules) + line(cells) for number, cells in enumerate(body)),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
