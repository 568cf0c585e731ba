"""Looking up a problem's baselines and other built-in agents by name."""

from collections.abc import Iterable

from swapgym.agents.base import Agent
from swapgym.agents.solving import baseline_makers, optimum_of, reference_agents
from swapgym.envs.core.metering import note_model_access
from swapgym.envs.core.model import Model
from swapgym.envs.errors import unknown
from swapgym.wrappers.inspection.unwrapping import EnvLike, meter_of, model_of


def make_baselines(env: EnvLike, names: Iterable[str] | str | None = None) -> dict[str, Agent]:
    """Return a dict of the env's baseline agents by name, tuned for its settings.

    `names` selects some of the baselines. By default you get all of them.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> agents = swapgym.make_baselines(env, ["random", "charge-now"])
        >>> obs, info = env.reset(seed=0, options={"state": {"stock": 6}})  # two of eight are empty
        >>> int(agents["charge-now"].predict(obs)[0])
        2
    """
    model = model_of(env)
    note_model_access(meter_of(env))
    makers = baseline_makers(model)
    chosen = list(makers if names is None else [names] if isinstance(names, str) else names)
    for name in chosen:
        if name not in makers:
            raise unknown("baseline", name, makers)
    return {name: makers[name](model) for name in chosen}


def built_in_agent(model: Model, name: str) -> Agent:
    """The agent of any built-in row of the benchmark: the optimum, a baseline or an ADP agent."""
    makers = {"optimal": optimum_of, **baseline_makers(model)}
    if name in makers:
        return makers[name](model)
    agents = reference_agents(model)
    if name not in agents:
        raise unknown("built-in agent", name, [*makers, *agents])
    return agents[name]
