"""Measure swapgym beside its peers, and print Markdown: `python benchmarks/run.py [SECTION...]`."""

import platform
import sys
from importlib import import_module
from importlib.metadata import version

from swapgym.envs.jit.threads import core_count

SECTIONS = (
    "waiting",
    "stepping",
    "routes",
    "solving",
    "approximating",
    "commands",
    "scoring",
    "reading",
    "scaling",
    "planning",
    "training",
    "grading",
)


def main(sections: list[str]) -> None:
    if not set(sections) <= set(SECTIONS):
        sys.exit(f"the sections are: {', '.join(SECTIONS)}")
    versions = ", ".join(f"{name} {version(name)}" for name in ("gymnasium", "numba", "numpy"))
    print(f"{core_count()} cores ({platform.machine()}), Python {platform.python_version()}, {versions}")
    for section in sections or SECTIONS:
        print(f"\n| {section.capitalize()} | Figure | Beside |\n| --- | --- | --- |")
        for row in import_module(section).measure():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
