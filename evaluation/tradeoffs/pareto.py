"""`swapgym.pareto_front`: the exact convex Pareto front of two objectives.

The dichotomic search of Aneja and Nair (1979) starts from each objective's best policy. For two neighbouring
points it solves for the weights under which they tie. A policy that beats them by more than the tolerance
becomes a point between them. The utility loss is largest at such weights, so the tolerance holds for all.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swapgym.agents.base import Agent
from swapgym.envs.core.fingerprint import same_problem
from swapgym.envs.core.totals import Objectives, objectives_of
from swapgym.envs.custom.error_messages import as_model_errors
from swapgym.envs.errors import ConfigError, SwapGymError
from swapgym.envs.utils import palette, validators
from swapgym.envs.utils.files import StrPath
from swapgym.envs.utils.progress import progress_bar
from swapgym.envs.utils.ram_limit import within_memory
from swapgym.wrappers.inspection.unwrapping import EnvLike, model_of
from swapgym.wrappers.inspection.wrapper_check import problem_of

from ..evaluate import totals_of
from ..user_policy import PolicyLike
from ..variance_reduction import estimate_of
from . import indicators
from .scalarisation import Scalariser

_NADIR_MARGIN = 0.1  # of each objective's range, so that the ends of a front add to its hypervolume
_TIE_BREAK = 0.01  # times the tolerance: the weight of the other objective at each end


class FrontScore(NamedTuple):
    """How close a set of policies comes to the Pareto front.

    Attributes:
        hypervolume_share: the hypervolume of the policies, divided by the hypervolume of the front. Both
            include mixtures, which draw one of their policies at reset.
        utility_loss: the worst loss, over all linear utilities, of the best of these policies against the
            front. Each objective is scaled to its range along the front, and the two weights add up to 1.
        points: each policy's expected totals, of shape `(policies, 2)`.
        margins: the half-widths of the 95% confidence intervals of `points`, or 0 if they are exact.
    """

    hypervolume_share: float
    utility_loss: float
    points: np.ndarray
    margins: np.ndarray


def _ranges(points: np.ndarray) -> np.ndarray:
    """Each objective's range over (n, 2) points, or its size where it differs only by rounding."""
    ranges, sizes = np.ptp(points, axis=0), np.maximum(np.abs(points).max(axis=0), 1)
    return np.where(ranges > 1e-9 * sizes, ranges, sizes)


class ParetoFront:
    """The vertices of a convex Pareto front.

    To reach a point between two neighbouring vertices, draw one of their two policies at each reset.

    Attributes:
        objectives: a dict from each objective's name to "max" or "min".
        points: the expected totals at each vertex, of shape `(n, 2)`, from worst to best in the first
            objective.
        weights: an array of shape `(n, 2)`. The policy of vertex `i` maximises `weights[i] @ totals`.
        tolerance: an upper bound on the utility loss of `points`, as `FrontScore` defines it.
    """

    def __init__(self, solver: Scalariser, objectives: Objectives, tolerance: float, progress: bool) -> None:
        found = objectives_of(solver.model, objectives)
        if len(found) != 2:
            raise ConfigError(f"a Pareto front takes two objectives, not {len(found)}")
        self.model, self._solver, self.tolerance = solver.model, solver, tolerance
        self.objectives = {name: "max" if sign > 0 else "min" for name, (sign, _) in found.items()}
        self._signs = np.array([sign for sign, _ in found.values()])
        self._of_totals = np.array([quantity.weights for _, quantity in found.values()])
        gains, weights = self._search(progress)
        self.points, self.weights = gains * self._signs + 0.0, weights * self._signs

    def _search(self, progress: bool) -> tuple[np.ndarray, np.ndarray]:
        """The corners and their weights, with both objectives signed to be maximised."""
        gains, weights = list[np.ndarray](), list[np.ndarray]()

        def best_for(weight: np.ndarray) -> np.ndarray:
            totals, _ = self._solver.totals(weight * self._signs @ self._of_totals)
            bar.update()
            return self._signs * (self._of_totals @ totals)

        with progress_bar("Tracing the front", None, "solve", progress) as bar:
            # An objective's best policies may tie, so the ends give the other objective a small weight.
            ranges = _ranges(np.array([best_for(unit) for unit in np.eye(2)]))
            small = _TIE_BREAK * self.tolerance
            weights += list(np.array([[small, 1], [1, small]]) / ranges)
            gains += map(best_for, weights)
            ranges, pending = _ranges(np.array(gains)), [(gains[0], gains[1])]
            while pending:
                left, right = pending.pop()
                normal = ((right - left) / ranges)[::-1] * [-1, 1]
                if normal.min() <= self.tolerance * small:
                    continue
                weight = normal / normal.sum() / ranges
                if weight @ ((gain := best_for(weight)) - left) > self.tolerance:
                    gains.append(gain)
                    weights.append(weight)
                    pending += [(left, gain), (gain, right)]
        kept = indicators.non_dominated((np.array(gains) / ranges).round(9))
        return np.array(gains)[kept], np.array(weights)[kept]

    def __len__(self) -> int:
        return len(self.points)

    def policy(self, index: int) -> Agent:
        """Return the deterministic agent for `points[index]`. Each call solves it again, to save memory."""
        return self._solver.policy(self.weights[index] @ self._of_totals)

    def score(
        self,
        policies: Iterable[PolicyLike],
        env: EnvLike | None = None,
        *,
        episodes: int | None = None,
        seed: int = 0,
        deterministic: bool = True,
        reference_point: ArrayLike | None = None,
    ) -> FrontScore:
        """Score a set of policies by hypervolume and utility loss, and return a `FrontScore`.

        Args:
            env: the env on which the policies act. None means the front's env, with no wrappers.
            episodes: the number of episodes to sample for each policy. None means an exact evaluation.
            reference_point: the reference point of the hypervolume. None means the front's worst total in
                each objective, made worse by a tenth of that objective's range.
        """
        env, rows = self.model if env is None else env, []
        if not same_problem(model := model_of(env), self.model):
            raise SwapGymError(f"this env is not the front's problem: {self.model.difference(model)}")
        for policy in policies:
            try:
                totals = totals_of(policy, env, episodes, seed, deterministic)
            except SwapGymError as error:
                if episodes is None:
                    error.add_note("To sample the policies instead, call score with episodes=1000, say.")
                raise
            samples = self._of_totals @ totals.T
            rows.append([estimate_of(each) if episodes else (each[0], 0.0) for each in samples])
        if not rows:
            raise SwapGymError("give at least one policy to score")
        points, margins = np.array(rows).transpose(2, 0, 1)
        gains, front = points * self._signs, self.points * self._signs
        ranges = _ranges(front)
        reference = front.min(axis=0) - _NADIR_MARGIN * ranges
        if reference_point is not None:
            given = validators.sequence("reference_point", reference_point, "numbers")
            reference = np.array([validators.as_float("reference_point", x, -np.inf) for x in given])
            reference = reference * self._signs if reference.shape == (2,) else np.full(2, np.inf)
        if not (np.isfinite(reference).all() and (area := indicators.hypervolume(front, reference))):
            raise ConfigError("reference_point must be two totals that some point of the front beats in both")
        loss = indicators.utility_loss(gains / ranges, front / ranges)
        return FrontScore(indicators.hypervolume(gains, reference) / area, max(loss, 0.0), points, margins)

    def plot(self, path: StrPath, score: FrontScore | None = None) -> None:
        """Draw the front to an image file. Pass a `FrontScore` as `score` to add its policies to the plot."""
        from swapgym.envs.utils.charts import saved_figure

        with saved_figure(path, 6, 4) as figure:
            axes, (x, y) = (
                figure.subplots(),
                (f"{name}, {sense}imised" for name, sense in self.objectives.items()),
            )
            axes.plot(*self.points.T, "o-", ms=3, color=palette.PRICE, label="exact Pareto front")
            if score:
                (xs, ys), (xerr, yerr) = score.points.T, score.margins.T
                axes.errorbar(xs, ys, yerr, xerr, "D", ms=4, color=palette.WAITING, label="scored policies")
            axes.set(xlabel=x, ylabel=y, title=f"Expected totals on {self.model.env_id}")
            axes.legend()

    def __repr__(self) -> str:
        objectives = " and ".join(f"{sense} {name}" for name, sense in self.objectives.items())
        return f"<ParetoFront of {objectives} for {self.model.env_id}, {len(self)} points>"


def pareto_front(
    env: EnvLike, objectives: Objectives, tolerance: float = 1e-3, *, progress: bool = True
) -> ParetoFront:
    """Return the exact convex `ParetoFront` of the expected totals of two objectives.

    Args:
        objectives (list | dict): two names. Each is a reward part or a count in `info`, a metric of a
            `Report`, or "reward" for the whole return. Rewards and "served" are maximised, and the others are
            minimised. To choose the directions yourself, pass a dict from each name to "max" or "min".
        tolerance: the most by which any policy may beat the front under any linear utility, as a share of the
            front's range.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> front = swapgym.pareto_front(env, ["reward_energy", "waiting"])
        >>> front.score([front.policy(i) for i in range(len(front))]).utility_loss < 1e-9
        True
    """
    tolerance = validators.as_float("tolerance", tolerance, 1e-9, 1)
    model = problem_of(env)
    with within_memory("this front", "use a smaller scenario"), as_model_errors(type(model).__name__):
        solver = Scalariser(model, min(1e-6, _TIE_BREAK * tolerance) / 100, progress)
        return ParetoFront(solver, objectives, tolerance, progress)
