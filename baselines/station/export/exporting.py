"""`swapgym.export_policy`: solves a station, and writes its lookup table and its page."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from swapgym.agents.base import Agent
from swapgym.agents.solving import solve
from swapgym.envs.core.fingerprint import is_built_in
from swapgym.envs.errors import SwapGymError, TooLargeError
from swapgym.envs.station.model import StationModel
from swapgym.envs.utils.files import StrPath, atomic_write
from swapgym.evaluation.report import relative_gap
from swapgym.wrappers.inspection.unwrapping import EnvLike
from swapgym.wrappers.inspection.wrapper_check import problem_of

from .lookup_table import write_table
from .page import rule_page
from .simple_rule import fit_rule

MAX_STATES = 100_000_000  # over all steps; the table takes about 3 bytes for each


class ExportedPolicy(NamedTuple):
    """What `export_policy` wrote.

    Attributes:
        table: the path of the CSV file.
        page: the path of the HTML page.
        rows: the number of rows in the CSV file.
        rule: the simple rule, as an agent. Evaluate it on `rule.model`.
        gap: the rule's exact gap to the optimum.
    """

    table: Path
    page: Path
    rows: int
    rule: Agent
    gap: float


def export_policy(
    env: EnvLike, path: StrPath = "policy", *, keep_horizon: bool = False, progress: bool = True
) -> ExportedPolicy:
    """Write a station's optimal policy as a CSV file, and a simple rule as an HTML page.

    The CSV file is a lookup table for a controller. The rule is to charge up to a target, which depends on
    the hour and the price band.

    Args:
        path (str | Path): the path of both files, with or without ".csv" or ".html".
        keep_horizon: True exports the policy for the env's own horizon. False exports the policy for
            `horizon=None`, since a real station does not wind down at the end of a week.

    Returns:
        The paths of the files, and the rule with its gap.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> exported = swapgym.export_policy(gym.make("SwapStation-v0", scenario="tiny"))
        >>> exported.table.name, exported.rows, exported.gap < 0.02
        ('policy.csv', 288, True)
    """
    model, stem = problem_of(env), Path(path)
    if not isinstance(model, StationModel) or not is_built_in(model):
        raise SwapGymError(
            f"only the built-in SwapStation-v0 has a table and a rule to export, and this is {model.env_id}; "
            "save its optimum with swapgym.solve(env).save(path)"
        )
    name = stem.stem if stem.suffix.lower() in (".csv", ".html") else stem.name
    if not stem.parent.is_dir() or stem.is_dir():
        raise SwapGymError(f"{path} must name a file in a folder that exists")
    table, page = (stem.with_name(name + suffix) for suffix in (".csv", ".html"))
    levels = model.levels if np.any(model.config.price_std) else 1
    model = model.replace(horizon=model.config.horizon if keep_horizon else None, price_levels=levels)
    if (states := model.state_count() * model.hours) > MAX_STATES:
        raise TooLargeError(
            f"this station's table would have {min(states, 10**18):.1e} entries, and the limit is "
            f"{MAX_STATES:.0e}; use fewer price levels, or longer steps"
        )
    optimum = solve(model, progress=progress)
    rule, result, best = fit_rule(optimum, progress)
    gap = max(relative_gap(best.value - result.value, best.value), 0.0)
    text = rule_page(model, rule, {"this rule": result, "the optimal policy": best}, f"{gap:.3%}", table.name)
    with atomic_write(page) as page_file, atomic_write(table) as table_file:
        page_file.write(text.encode("utf-8", "replace"))
        rows = write_table(optimum, table_file, progress)
    return ExportedPolicy(table, page, rows, rule, gap)
