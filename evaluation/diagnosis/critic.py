"""A Stable-Baselines3 model's critic beside the optimal values."""

from typing import Any, NamedTuple

import numpy as np

from ...agents.dp.optimal import Optimum
from ...envs.core.stepping import HOUR
from ...envs.core.unwrapping import EnvLike
from ...wrappers.rewards import ScaleReward, ShapeReward
from ..actors import Actor, PlainLoop, PolicyAgent
from ..policies import owner_of
from ..sb3_models import is_model
from ..stacks import reward_transforms
from .decisions import Decisions

_STATES = 4000


class CriticCheck(NamedTuple):
    """For states drawn as often as the policy visits them.

    A critic's level depends on its discount and on the time left, and decides nothing. So both values are
    given less their mean in that hour.
    """

    estimates: np.ndarray
    optimal: np.ndarray

    @property
    def correlation(self) -> float:
        spread = self.estimates.std() * self.optimal.std()
        return float(np.mean(self.estimates * self.optimal) / spread) if spread > 1e-12 else 0.0

    @property
    def slope(self) -> float:
        """Of the estimates in the optimal values. It is 1 for a critic that weighs differences rightly."""
        return float(np.mean(self.estimates * self.optimal) / max(self.optimal.var(), 1e-12))


def _critic_values(network: Any, obs: object) -> np.ndarray | None:
    """The algorithms share no type for this."""
    import torch

    network.set_training_mode(False)
    seen = network.obs_to_tensor(obs)[0]
    with torch.no_grad():
        if hasattr(network, "predict_values"):
            values = network.predict_values(seen)
        elif hasattr(network, "q_net"):
            values = network.q_net(seen).max(dim=1).values
        elif hasattr(network, "quantile_net"):
            values = network.quantile_net(seen).mean(dim=1).max(dim=1).values
        elif hasattr(network, "critic"):
            found = network.critic(seen, network._predict(seen, deterministic=True))
            values = (torch.cat(found, dim=1) if isinstance(found, tuple) else found.flatten(1)).mean(dim=1)
        else:
            return None
    return values.cpu().numpy().ravel().astype(float)


def _less_hourly_mean(values: np.ndarray, hours: np.ndarray) -> np.ndarray:
    return values - np.bincount(hours, values)[hours] / np.bincount(hours)[hours]


def check_critic(
    actor: Actor, env: EnvLike, optimum: Optimum, decisions: Decisions
) -> CriticCheck | str | None:
    """None for a policy that is not Stable-Baselines3's, and the reason if its critic cannot be read."""
    if not isinstance(actor, PlainLoop | PolicyAgent) or not is_model(owner := owner_of(actor.policy.given)):
        return None
    network, policy = getattr(owner, "policy", owner), actor.policy
    if hasattr(network, "lstm_actor") or (isinstance(actor, PlainLoop) and actor.transforms is None):
        return "The critic is not shown, as a memory or an unknown wrapper may give a state several values."
    agent = actor.as_agent() if isinstance(actor, PlainLoop) else actor
    chances = decisions.visits / decisions.visits.sum()
    states = decisions.states[np.random.default_rng(0).choice(len(chances), _STATES, p=chances)]
    estimates = _critic_values(network, agent.shown(states)) if policy.pure and policy.batched else None
    if estimates is None:
        return "This model has no critic that can be read."
    training_env = getattr(owner, "env", None)
    for transform in agent.trained_on or reward_transforms(env if training_env is None else training_env):
        if isinstance(transform, ScaleReward):
            estimates = estimates / transform.factor
        elif isinstance(transform, ShapeReward):
            estimates = estimates + transform.potential(states)
    both = (estimates, optimum.state_values(states))
    return CriticCheck(*(_less_hourly_mean(values, states[:, HOUR]) for values in both))
