"""Print each dependency of pyproject.toml, and of its extras for users, pinned to its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
extras = [group for name, group in project["optional-dependencies"].items() if name != "dev"]
for line in (line for group in [project["dependencies"], *extras] for line in group):
    if not (found := re.fullmatch(r"([\w-]+(?:\[[\w,]+\])?)(?:>=([\d.]+)(?:,<[\d.]+)?)?", line)):
        raise SystemExit(f"cannot tell the lower bound of {line!r}")
    name, lowest = found.groups()
    if name != "torch":  # PyPI's builds of it take several GB. Its bound is that of Stable-Baselines3.
        print(f"{name}=={lowest}" if lowest else name)
