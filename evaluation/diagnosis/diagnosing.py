"""`swapgym.diagnose`, which splits a policy's regret by decision, and the HTML report of the result."""

import math
from dataclasses import dataclass
from functools import partial
from html import escape

import numpy as np

from swapgym.agents.solving import optimum_of
from swapgym.envs.core.model import Model
from swapgym.envs.errors import TooLargeError
from swapgym.envs.utils import html_pages, validators
from swapgym.envs.utils.files import StrPath, atomic_write
from swapgym.wrappers.inspection.unwrapping import EnvLike, model_of

from ..evaluate import evaluate, with_runnable_policy
from ..fast_path_selection import with_own_env
from ..report import Report, gap_text
from ..runnable_policies import RunnablePolicy
from ..steady_state_check import simulated_hours
from ..user_policy import PolicyLike
from . import plots
from .critic import CriticCheck, check_critic
from .decisions import Decisions, check_entries, decisions_of
from .findings import LossBreakdown, findings_of, splits_of

_COSTLIEST = 10
_HEADER = ("state", "this policy", "the optimum", "regret", "times", "loss")


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis:
    """Where a policy loses return. A notebook shows it as a page, and `print` shows its findings.

    Attributes:
        report: the result of `evaluate` on the same episodes.
        findings: sentences that say where most of the loss arises.
        splits (dict): the loss broken down by "hour", by "hour of the day" and by each entry of the state.
            Each breakdown has the arrays `values`, `losses` and `visits`, the last two per episode.
        decisions (tuple): the arrays `states` (raw), `actions`, `best` (the optimal actions), `regrets` and
            `visits`, with a row for each distinct pair of state and action.
        critic (object): for a Stable-Baselines3 model, the critic's `estimates` and the `optimal` values,
            with their `correlation` and `slope`. If the critic cannot be read, this is a string that says so.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> found = swapgym.diagnose(lambda obs: 3, env, episodes=100)
        >>> by_hour = found.splits["hour"]
        >>> len(by_hour.values), round(float(by_hour.losses.sum()) / 45.99, 2) == round(found.report.gap, 2)
        (24, True)
        >>> found.save("diagnosis.html")
    """

    name: str
    model: Model
    report: Report
    findings: list[str]
    splits: dict[str, LossBreakdown]
    decisions: Decisions
    critic: CriticCheck | str | None

    def costliest(self, count: int = _COSTLIEST) -> list[tuple[str, str, str, float, float, float]]:
        """Return the `count` decisions that lose the most.

        Each is a tuple `(state, action, optimal action, regret, visits, loss)`.
        """
        model, decisions, losses = self.model, self.decisions, self.decisions.losses
        return [
            (
                model.state_words(decisions.states[row]),
                model.action_words(decisions.actions[row]),
                model.action_words(decisions.best[row]),
                float(decisions.regrets[row]),
                float(decisions.visits[row]),
                float(losses[row]),
            )
            for row in np.argsort(-losses, kind="stable")[:count]
            if losses[row] > 0
        ]

    def _summary(self) -> str:
        report = self.report
        score = (
            "" if report.score is None else f" Its score is {report.score:.3f}, where {report.naive} has 0."
        )
        return (
            f"It loses {report.reference_return - report.expected_return:,.2f} against the optimum of "
            f"{report.reference_return:,.2f}, a gap of {gap_text(report.gap)}, in {report.episodes:,} "
            f"episodes.{score}"
        )

    def _critic_section(self) -> list[str]:
        if not isinstance(self.critic, CriticCheck):
            return [] if self.critic is None else ["<h2>The critic</h2>", html_pages.paragraph(self.critic)]
        text = (
            f"Within an hour, the critic's values have a correlation of {self.critic.correlation:.2f} with "
            f"the optimal ones, and a slope of {self.critic.slope:.2f}. swapgym's own scaling and shaping of "
            "rewards are undone. A critic estimates its own policy's discounted return, so a poor policy, a "
            "low discount or another scaling moves these figures too."
        )
        draw = partial(plots.draw_critic, critic=self.critic)
        return [
            "<h2>The critic</h2>",
            html_pages.paragraph(text),
            html_pages.picture(draw, "The critic's values", 5.5, 4),
        ]

    def _body(self) -> list[str]:
        model, entries = self.model, plots.shown_entries(self.splits)
        maps = plots.maps_of(model, self.decisions)
        rows = [
            [*row[:3], *(f"{value:,.3g}" if value < 1000 else f"{value:,.0f}" for value in row[3:])]
            for row in self.costliest()
        ]
        by_hour = partial(plots.draw_by_hour, splits=self.splits)
        by_state = partial(plots.draw_by_state, splits=self.splits)
        state_section = []
        if entries:
            picture = html_pages.picture(
                by_state, "The loss by state", 9.5, 2.3 * math.ceil(len(entries) / 3)
            )
            state_section = ["<h2>In which states</h2>", picture]
        draw_maps = partial(plots.draw_maps, model=model, decisions=self.decisions, maps=maps)
        return [
            html_pages.paragraph(self._summary()),
            f"<ul>{''.join(f'<li>{escape(finding)}</li>' for finding in self.findings)}</ul>",
            "<h2>When it loses</h2>",
            html_pages.paragraph(
                "A decision's regret is what it costs in expectation if all later ones are optimal. The "
                "loss is each regret times how often the policy makes that decision. Where the colour rises "
                "above the line, decisions are worse than the policy's usual ones."
            ),
            html_pages.picture(by_hour, "The loss by hour", 9.5, 2.9),
            *state_section,
            "<h2>Its costliest decisions</h2>",
            html_pages.paragraph("Times are how often an episode has that decision, on average."),
            html_pages.table(_HEADER, rows, left=3),
            "<h2>Its policy beside the optimum's</h2>",
            html_pages.paragraph(
                "Each cell has the mean action in the states that this policy visited. Others are blank."
            ),
            html_pages.picture(draw_maps, "The policy's actions and the optimal ones", 9.5, 2.6 * len(maps)),
            *self._critic_section(),
        ]

    def html(self) -> str:
        """Return the diagnosis as one self-contained HTML page."""
        return html_pages.page(f"Diagnosis of {self.name} on {self.model.env_id}", self._body())

    def save(self, path: StrPath) -> None:
        """Write the HTML page to `path`."""
        page = self.html().encode("utf-8", "replace")
        with atomic_write(path) as file:
            file.write(page)

    def _repr_html_(self) -> str:
        return "\n".join(self._body())

    def __repr__(self) -> str:
        return "\n".join([self._summary(), *self.findings])


def diagnose(
    policy: PolicyLike,
    env: EnvLike,
    episodes: int = 1000,
    seed: int = 0,
    *,
    name: str = "the policy",
    deterministic: bool = True,
    progress: bool = True,
) -> Diagnosis:
    """Find where a policy loses return against the optimum, and return a `Diagnosis`.

    `name` names the policy in the page's title. The other arguments are as for `evaluate`.

    Raises:
        TooLargeError: if the env is too large to solve.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> best = swapgym.solve(env)
        >>> def lunch_break(obs):
        ...     return 0 if env.unwrapped.decode(obs)["hour"] in (12, 13) else best.predict(obs)[0]
        >>> swapgym.diagnose(lunch_break, env, episodes=100).findings[0]
        '100% of the loss arises where hour is 12 to 13, in 8% of the decisions.'
    """
    model = model_of(env)
    episodes = validators.as_int("episodes", episodes, 1, 10**8)
    check_entries(model, episodes, simulated_hours(model))
    try:
        optimum = optimum_of(model)
    except TooLargeError as error:
        raise TooLargeError(f"a diagnosis needs the optimum's values, and {error}") from None
    report = evaluate(policy, env, episodes, seed, deterministic=deterministic, score=True, progress=progress)

    def examine(runnable: RunnablePolicy) -> Diagnosis:
        assert report.details
        decisions = decisions_of(runnable, optimum, episodes, int(seed), progress, report.details.stretch)
        splits = splits_of(model, decisions)
        critic = check_critic(runnable, with_own_env(policy, env)[1], optimum, decisions)
        findings = findings_of(model, decisions, splits)
        return Diagnosis(str(name), model, report, findings, splits, decisions, critic)

    return with_runnable_policy(examine, policy, env, deterministic, int(seed))
