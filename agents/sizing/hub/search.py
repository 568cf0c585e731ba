"""Capacity planning with surrogates: sample designs, fit their annual profit, and search the fit."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from swapgym.envs.core.model import Model
from swapgym.envs.errors import ConfigError
from swapgym.envs.hub.model import HubModel
from swapgym.envs.utils import palette, validators
from swapgym.envs.utils.progress import progress_bar

from ..plan import Plan
from .annual_profit import Days, Design, annual_cost, annual_profit, typical_days
from .latin_hypercube import infill

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LOW, HIGH = np.array(Design(200, 100, 5, 0)), np.array(Design(1000, 800, 25, 150))  # the paper's ranges
_EQUIPMENT, _ARRIVALS = slice(3), 3  # the fields of a `Design` that are chosen, and the one that is given
SAMPLES, CHECKED = 200, 8  # the designs sampled at an effort of 1, and the finalists solved exactly
MAX_SAMPLES = 2000  # the paper's number of designs


def design_at(point: np.ndarray) -> Design:
    """The design at a point of the design space, with a whole number of slots."""
    area, kw, slots, arrivals = point
    return Design(float(area), float(kw), round(slots), float(arrivals))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HubPlan(Plan):
    """The most profitable design of a charging hub that the search found.

    Attributes:
        profit: for a year, by the operating program, after `equipment_cost`.
        errors: each surrogate's 10-fold NRMSE. `surrogate` names the one with the least.
        predict: that surrogate's annual profit for rows of (solar area, storage kW, slots, daily arrivals).
        errors_by_samples: `errors` after each round of sampling, by the number of designs so far.
    """

    storage: str
    design: Design
    profit: float
    equipment_cost: float
    surrogate: str
    errors: dict[str, float]
    samples: int
    predict: Callable[[np.ndarray], np.ndarray]
    errors_by_samples: dict[int, dict[str, float]] = field(default_factory=dict)

    def as_dict(self) -> dict[str, object]:
        names = ("storage", "profit", "equipment_cost", "surrogate", "errors", "samples", "errors_by_samples")
        return {**self.design._asdict(), **{name: getattr(self, name) for name in names}}

    def equipped(self, model: Model) -> Model:
        area, kw, slots, _ = self.design
        return model.replace(solar_area=area, storage_kw=kw, slots=slots)

    def headline(self) -> str:
        area, kw, slots, _ = self.design
        equipment = f"{area:.0f} m2 of panels, {kw:.0f} kW of {self.storage} and {slots} slots"
        return f"{equipment}: a profit of {self.profit:,.0f} a year"

    def details(self) -> list[str]:
        ranges = zip(Design._fields[_EQUIPMENT], self.design, LOW, HIGH, strict=False)
        edges = [name for name, value, low, high in ranges if value in (low, high)]
        rounds = [
            f"{min(errors.values()):.4f} at {count}" for count, errors in self.errors_by_samples.items()
        ]
        return [
            f"That is for {self.design.daily_arrivals:.0f} arrivals a day.",
            f"The equipment costs {self.equipment_cost:,.0f} a year.",
            f"The {self.surrogate} surrogate predicts {self.predict(np.array([self.design]))[0]:,.0f}.",
            f"10-fold NRMSE over {self.samples} designs:",
            *(f"  {name}: {error:.4f}" for name, error in self.errors.items()),
            *([f"With infill, the least NRMSE was {', '.join(rounds)} designs."] if len(rounds) > 1 else []),
            *([f"At an end of the range that is searched: {', '.join(edges)}."] if edges else []),
        ]

    def draw(self, figure: "Figure") -> None:
        figure.suptitle(self.headline())
        labels = ("solar area, m2", "storage, kW", "slots")
        for axes, pair in zip(figure.subplots(1, 2), ([0, 1], [2, 1]), strict=True):
            x, y = np.meshgrid(*np.linspace(LOW[pair], HIGH[pair], 41).T)
            points = np.tile(self.design, (x.size, 1))
            points[:, pair] = np.column_stack([x.ravel(), y.ravel()])
            contours = axes.contourf(x, y, self.predict(points).reshape(x.shape) / 1000, 14)
            figure.colorbar(contours, label="thousands a year")
            axes.plot(*np.array(self.design)[pair], "*", ms=16, color=palette.WAITING, clip_on=False)
            axes.set(xlabel=labels[pair[0]], ylabel=labels[pair[1]])


def best_design(
    model: HubModel, predict: Callable[[np.ndarray], np.ndarray], arrivals: float, seed: int
) -> tuple[float, Design]:
    """The annual profit and the design that is best when the surrogate's top few on a grid are solved."""
    axes = [*np.linspace(LOW[_EQUIPMENT], HIGH[_EQUIPMENT], 21).T, np.array([arrivals])]
    grid, days = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 4), typical_days(model, seed)
    finalists = map(design_at, grid[np.argsort(-predict(grid))[:CHECKED]])
    return max((annual_profit(model, design, days), design) for design in finalists)


def _profits(model: HubModel, designs: list[Design], days: Days, progress: bool) -> list[float]:
    profits = []
    with progress_bar("Solving designs", len(designs), "design", progress) as bar:
        for design in designs:
            profits.append(annual_profit(model, design, days))
            bar.update()
    return profits


def size(
    model: HubModel,
    effort: float = 1.0,
    seed: int = 0,
    progress: bool = True,
    tolerance: float | None = None,
    max_samples: int = MAX_SAMPLES,
) -> HubPlan:
    """Size a hub as in the paper's figure 4: sample designs, fit surrogates, and search the best fit.

    With a `tolerance`, infill doubles the designs until the least NRMSE is within it.
    """
    from scipy.stats import qmc

    from . import surrogates

    count = int(SAMPLES * validators.as_float("effort", effort, 0.25, 10))
    seed = validators.as_int("seed", seed, high=2**63)
    tolerance = None if tolerance is None else validators.as_float("tolerance", tolerance, high=1)
    max_samples = validators.as_int("max_samples", max_samples, count, 10_000)
    if (arrivals := 24 * float(np.mean(model.config.demand))) > (most := HIGH[_ARRIVALS]):
        raise ConfigError(f"demand is {arrivals:.0f} cars a day, and the designs cover up to {most}")
    days, rng = typical_days(model, seed), np.random.default_rng([seed, 1])
    sample, profits, errors_by_samples = qmc.LatinHypercube(4, rng=seed).random(count), np.empty(0), {}
    while True:
        designs = [*map(design_at, qmc.scale(sample, LOW, HIGH))]
        scaled = (np.array(designs) - LOW) / (HIGH - LOW)  # unlike `sample`, with whole slots
        profits = np.append(profits, _profits(model, designs[len(profits) :], days, progress))
        with progress_bar("Validating surrogates", surrogates.FOLDS, "fold", progress) as bar:
            errors = surrogates.cross_validated_errors(scaled, profits, bar.update)
        errors_by_samples[len(sample)] = errors
        least = min(errors.values())
        if tolerance is None or least <= tolerance or 2 * len(sample) > max_samples:
            break
        sample = np.vstack([sample, infill(sample, rng)])
    if tolerance is not None and least > tolerance:
        warnings.warn(
            f"the least NRMSE is {least:.2g} with {len(sample):,} designs, above the tolerance of "
            f"{tolerance:g}; another round of infill needs max_samples={2 * len(sample)}",
            stacklevel=3,
        )
    fitted = surrogates.fit_all(scaled, profits)[name := min(errors, key=errors.__getitem__)]

    def predict(points: np.ndarray) -> np.ndarray:
        return fitted((points - LOW) / (HIGH - LOW))

    profit, design = best_design(model, predict, arrivals, seed)
    return HubPlan(
        storage=model.config.storage,
        design=design,
        profit=profit,
        equipment_cost=annual_cost(model, design),
        surrogate=name,
        errors=errors,
        samples=len(sample),
        predict=predict,
        errors_by_samples=errors_by_samples,
    )
