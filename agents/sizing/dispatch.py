"""`swapgym.size`: how much equipment to buy."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, cast, overload

import gymnasium as gym
import numpy as np

from swapgym.envs.core.fingerprint import is_built_in
from swapgym.envs.core.model import Model
from swapgym.envs.errors import SwapGymError
from swapgym.envs.problem_spec import resolve_entry_point, spec_of
from swapgym.envs.station.model import StationModel
from swapgym.envs.utils.ram_limit import within_memory
from swapgym.wrappers.inspection.unwrapping import EnvLike, VecEnvLike
from swapgym.wrappers.inspection.wrapper_chain import unwrap_chain
from swapgym.wrappers.inspection.wrapper_check import problem_of

from ..solving import with_known_options
from .plan import Plan
from .station.plan import Point, StationPlan

if TYPE_CHECKING:
    from swapgym.envs.hub.model import HubModel
    from swapgym.envs.network.model import NetworkModel

    from ..policies.jit_policy import RuleAgent
    from .hub.annual_profit import Design
    from .hub.search import HubPlan
    from .network.independent_policy import IndependentAgent
    from .network.search import ApproximatePlan


class SizingResult(Plan):
    """For type checkers: the plan for an env whose type, as from `gym.make`, does not name its problem.

    It lists the attributes of `StationPlan`, `ApproximatePlan` and `HubPlan`. The plan itself is one of those
    three, and `isinstance` tells which.
    """

    # A station or a network
    model: "StationModel | NetworkModel"
    batteries: int | list[int]
    bays: int | list[int]
    grid_kw: float | None
    total_cost: float
    operating_cost: float
    cost_split: dict[str, float]
    service: dict[str, float]
    proven: bool
    evaluated: list[Point] | list[tuple[int, int, float]]
    # Sized exactly
    battery_cost: float
    bay_cost: float
    kw_cost: float
    at_limit: tuple[str, ...]
    lower_bounds: np.ndarray
    reasons: np.ndarray
    excluded: dict[str, int]
    # Sized by approximation
    agent: "RuleAgent | IndependentAgent"
    policy: str
    margin: float
    alone_cost: float | None
    # A hub
    storage: str
    design: "Design"
    profit: float
    equipment_cost: float
    surrogate: str
    errors: dict[str, float]
    samples: int
    errors_by_samples: dict[int, dict[str, float]]
    predict: Callable[[np.ndarray], np.ndarray]


@overload
def size(env: StationModel, *, method: Literal["exact"], **options: object) -> StationPlan: ...
@overload
def size(env: StationModel, **options: object) -> "StationPlan | ApproximatePlan": ...
@overload
def size(env: "NetworkModel", **options: object) -> "ApproximatePlan": ...
@overload
def size(env: "HubModel", **options: object) -> "HubPlan": ...
@overload
def size(env: Model, **options: object) -> Plan: ...
@overload
def size(env: gym.Env | gym.vector.VectorEnv | VecEnvLike, **options: object) -> SizingResult: ...
def size(env: EnvLike, **options: object) -> Plan:
    """Find the equipment with the least total cost: its price, plus its discounted running cost for ever.

    The env's `horizon` is ignored. Prices are present values, in the same currency as the env's costs.

    Args:
        battery_cost, bay_cost: the price of a battery (default 12,500) and of a bay (default 25,000).
        kw_cost: for a station, the price of a kW of grid connection (default 0). If you give a price, the
            connection is sized too.
        max_batteries, max_bays, max_kw: for a station, upper limits on the plan. By default only the
            connection is limited, to the env's `grid_kw`.
        served_at_once: for a station, the least share of drivers who must find a full battery, such as 0.99.
        method: "exact" or "approximate". By default a station is sized exactly unless it is too large. For a
            network, this applies to the first stage, which sizes each station alone.
        prove: False skips the proof of optimality, and solves only the plans near the best (default True).
        effort, seed: for approximate sizing, a multiplier on the work (default 1) and the seed (default 0).
        tolerance, max_samples: for a hub, keep doubling the sampled designs until the best surrogate model's
            normalised RMSE is within `tolerance`, up to `max_samples` (default 2,000). By default the designs
            are sampled only once.
        progress: whether to show a progress bar (default True).

    Returns:
        A `StationPlan`, an `ApproximatePlan` or a `HubPlan`. The first two have `batteries`, `bays`,
            `total_cost`, `cost_split`, `service` and `proven`, and for one station `grid_kw`. An
            `ApproximatePlan` also has an `agent`, that agent's name as `policy`, and the cost's 95% `margin`.
            A `HubPlan` has a `design` and its annual `profit`.

    Examples:
        >>> import gymnasium as gym
        >>> import swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny", discount=0.999)
        >>> plan = swapgym.size(env, battery_cost=100, bay_cost=200)
        >>> plan.batteries, plan.bays, plan.proven
        (9, 2, True)
    """
    model = problem_of(unwrap_chain(env).base_env)
    if (sizing := spec_of(model).sizing) is None:
        raise SwapGymError(f"{model.env_id} has no equipment to size")
    if not is_built_in(model):
        raise SwapGymError(
            f"sizing knows only the built-in {model.env_id}, and this {type(model).__name__} is changed; "
            "compare swapgym.solve over the equipment that you consider"
        )
    with within_memory(f"sizing this {model.env_id}", "use a smaller scenario"):
        # `ProblemSpec` lies in an earlier layer than `Plan`, so it cannot name this type.
        return cast(Plan, with_known_options(resolve_entry_point(sizing), options)(model, **options))
