"""`swapgym.register`, and the registration of the five built-in problems through it."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING

import gymnasium as gym

from .errors import ModelError, unknown
from .problem_spec import PROBLEMS, ProblemSpec, add_problem, resolve_entry_point
from .utils.source_hash import is_swapgym  # imported early, since it records the time of the import

if TYPE_CHECKING:
    from .core.model import Model
    from .custom.dynamics import Dynamics

BUILT_IN: set[str] = set()

_Part = str | Callable[..., object]


def _model_class(env_id: str, model: object) -> "tuple[type[Model], str | None]":
    """The model class for a user's `Dynamics` or `Model` subclass, and the id of its base problem."""
    from .core.model import Model
    from .custom.dynamics import Dynamics
    from .custom.model_classes import custom_class

    if isinstance(model, Dynamics):
        return custom_class(env_id, model), model.base
    if not isinstance(model, type) or not issubclass(model, Model) or is_swapgym(model):
        raise ModelError(
            f"register takes swapgym.Dynamics(...) or your own subclass of Model, not {model!r:.60}"
        )
    if vars(model).get("env_id", env_id) != env_id:
        raise ModelError(f"{model.__name__} has the env_id {model.env_id}, so it cannot also be {env_id}")
    model.env_id = env_id
    return model, None


def register(
    id: str,
    model: "Dynamics | type[Model] | str",
    *,
    entry_points: tuple[str, str] | None = None,
    **parts: _Part | tuple[_Part, ...] | Mapping[str, Callable[..., object] | str],
) -> ProblemSpec:
    """Register a problem of your own with Gymnasium and swapgym, and return its `ProblemSpec`.

    A second call with the same id replaces the problem.

    Args:
        id: the id for `gym.make`, such as "FeeStation-v0".
        model: a `Dynamics`, a subclass of `Model`, or the `"module:name"` of either.
        entry_points: the `"module:name"` of your own single env class and vector env class. With these, a
            `model` that is given by name must be a class, and is not imported until it is used.

    Keyword Args:
        **parts (object): any other attributes of `ProblemSpec`, such as `summary` or `baselines`.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> def pay_fee(action, reward):
        ...     reward.fee = -0.5 * action.start
        >>> with_fee = swapgym.Dynamics(base="SwapStation-v0", rewards=["fee"], after=pay_fee)
        >>> spec = swapgym.register("FeeStation-v0", with_fee, summary="A fee for each start")
        >>> swapgym.solve(gym.make("FeeStation-v0", scenario="tiny"))
        <OptimalAgent for FeeStation-v0, value -50.4472>
    """
    if not isinstance(id, str) or ":" in id:
        raise ModelError(f'register takes an id first, such as "FeeStation-v0"; not {id!r:.60}')
    if id in BUILT_IN or (id in gym.registry and id not in PROBLEMS):
        raise ModelError(f"{id} is taken; give your problem an id of its own")
    known = [field.name for field in fields(ProblemSpec)]
    for name in parts.keys() - known:
        raise unknown("keyword", name, known)
    base, add = None, add_problem
    if not (entry_points and isinstance(model, str)):
        from .custom.workers import add_users_problem as add  # type: ignore[assignment]

        model, base = _model_class(id, resolve_entry_point(model))
    spec = ProblemSpec(id=id, model=model, **{"base": base, **parts})  # type: ignore[arg-type]
    try:
        add(spec, entry_points)
    except gym.error.Error as error:
        raise ModelError(f'Gymnasium refuses the id {id!r}; use one like "FeeStation-v0". {error}') from None
    return spec


def register_envs() -> None:
    """Register the built-in problems. `import swapgym` calls this, and none of their modules is loaded."""
    BUILT_IN.clear()  # so that reloading the package registers them again
    if not hasattr(gym.vector, "AutoresetMode"):  # another library's pin can put an old one back
        raise ImportError(
            f"swapgym needs gymnasium 1.2.2 or later, not {gym.__version__}; upgrade it with pip"
        )
    register(
        "SwapStation-v0",
        "swapgym.envs.station.model:StationModel",
        entry_points=(
            "swapgym.envs.station.env:SwapStationEnv",
            "swapgym.envs.station.env:SwapStationVectorEnv",
        ),
        summary="When to charge, under uncertain demand and prices",
        backup="swapgym.agents.station.backup:StationBackup",
        adp="swapgym.agents.station.adp:adp",
        planner="swapgym.agents.station.greedy:planner_of",
        reference_agents="swapgym.agents.station.adp:reference_agents",
        agent_notes={
            "MADP": "sampled backward induction, kept monotone. It is not Jiang and Powell's algorithm",
            "MADP by bay": "Jiang and Powell's monotone ADP, with a value for each bay",
        },
        bound="swapgym.agents.station.bays.bound:return_bound",
        tight_bound="swapgym.agents.station.bays.bound:tight_bound",
        sizing="swapgym.baselines.station.sizing.dispatch:size_station",
        baselines="swapgym.baselines.station:BASELINES",
        naive="charge-now",
        plot="swapgym.agents.plots.station:draw",
    )
    register(
        "SAIRP-v0",
        "swapgym.envs.sairp.model:SairpModel",
        entry_points=("swapgym.envs.sairp.env:SairpEnv", "swapgym.envs.sairp.env:SairpVectorEnv"),
        summary="When to charge, discharge and replace batteries that wear",
        backup="swapgym.agents.sairp.backup:SairpBackup",
        adp="swapgym.agents.sairp.adp:adp",
        planner="swapgym.agents.sairp.greedy:planner_of",
        reference_agents="swapgym.agents.sairp.adp:reference_agents",
        baselines="swapgym.baselines.sairp:BASELINES",
        naive="never-replace",
        plot="swapgym.agents.plots.sairp:draw",
    )
    register(
        "SwapNetwork-v0",
        "swapgym.envs.network.model:NetworkModel",
        entry_points=(
            "swapgym.envs.network.env:SwapNetworkEnv",
            "swapgym.envs.network.env:SwapNetworkVectorEnv",
        ),
        summary="Stations that ship batteries to each other",
        backup="swapgym.agents.network.backup:NetworkBackup",
        adp="swapgym.agents.network.adp_methods:adp",
        reference_agents=(
            "swapgym.agents.network.adp_methods:reference_spar",
            "swapgym.agents.network.adp_methods:reference_value_net",
        ),
        bound="swapgym.agents.network.fluid_bound:return_bound",
        tight_bound="swapgym.agents.network.bounding:tight_bound",
        sizing="swapgym.agents.sizing.network.search:size",
        baselines="swapgym.baselines.network:BASELINES",
        naive="never-ship",
        plot="swapgym.agents.plots.network:draw",
    )
    register(
        "ChargingHub-v0",
        "swapgym.envs.hub.model:HubModel",
        entry_points=("swapgym.envs.hub.env:ChargingHubEnv", "swapgym.envs.hub.env:ChargingHubVectorEnv"),
        summary="A plug-in station with solar panels and storage",
        backup="swapgym.agents.hub.backup:HubBackup",
        sizing="swapgym.agents.sizing.hub.search:size",
        baselines="swapgym.baselines.hub:BASELINES",
        naive="no-storage",
        plot="swapgym.agents.plots.hub:draw",
    )
    register(
        "HydrogenSiting-v0",
        "swapgym.envs.hydrogen.model:HydrogenModel",
        entry_points=(
            "swapgym.envs.hydrogen.env:HydrogenSitingEnv",
            "swapgym.envs.hydrogen.env:HydrogenSitingVectorEnv",
        ),
        summary="Where to turn wind into hydrogen",
        solver="swapgym.agents.hydrogen.plan_agents:solve",
        baselines="swapgym.baselines.hydrogen:BASELINES",
        naive="nearest-node",
        plot="swapgym.agents.plots.hydrogen:draw",
    )
    BUILT_IN.update(name for name, spec in PROBLEMS.items() if str(spec.model).startswith("swapgym."))
