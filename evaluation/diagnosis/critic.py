"""A Stable-Baselines3 model's critic beside the optimal values."""

from typing import Any, NamedTuple

import numpy as np

from swapgym.agents.dp.optimal import Optimum
from swapgym.envs.core.stepping import HOUR
from swapgym.wrappers.inspection.unwrapping import EnvLike
from swapgym.wrappers.rewards import ScaleReward, ShapeReward

from ..runnable_policies import EnvRolloutPolicy, PolicyAgent, RunnablePolicy
from ..sb3_models import is_model
from ..user_policy import owner_of
from ..wrapper_effects import reward_transforms
from .decisions import Decisions

_STATES = 4000


class CriticCheck(NamedTuple):
    """A critic's values and the optimal values, in states sampled as often as the policy visits them.

    A critic's level depends on its discount and on the time left, and decides nothing. So both values are
    centred on their mean in each hour.
    """

    estimates: np.ndarray
    optimal: np.ndarray

    @property
    def correlation(self) -> float:
        """Pearson's correlation, cov(estimates, optimal) / (std(estimates) std(optimal))."""
        spread = self.estimates.std() * self.optimal.std()
        return float(np.mean(self.estimates * self.optimal) / spread) if spread > 1e-12 else 0.0

    @property
    def slope(self) -> float:
        """The regression slope cov(estimates, optimal) / var(optimal). It is 1 for a perfect critic."""
        return float(np.mean(self.estimates * self.optimal) / max(self.optimal.var(), 1e-12))


def _critic_values(network: Any, obs: object) -> np.ndarray | None:
    """A network's (batch,) state values, or None if it has no critic of a known kind."""
    import torch

    network.set_training_mode(False)
    inputs = network.obs_to_tensor(obs)[0]
    with torch.no_grad():
        if hasattr(network, "predict_values"):
            values = network.predict_values(inputs)
        elif hasattr(network, "q_net"):
            values = network.q_net(inputs).max(dim=1).values
        elif hasattr(network, "quantile_net"):
            values = network.quantile_net(inputs).mean(dim=1).max(dim=1).values
        elif hasattr(network, "critic"):
            q_values = network.critic(inputs, network._predict(inputs, deterministic=True))
            values = (
                torch.cat(q_values, dim=1) if isinstance(q_values, tuple) else q_values.flatten(1)
            ).mean(dim=1)
        else:
            return None
    return values.cpu().numpy().ravel().astype(float)


def _centre_by_hour(values: np.ndarray, hours: np.ndarray) -> np.ndarray:
    return values - np.bincount(hours, values)[hours] / np.bincount(hours)[hours]


def check_critic(
    runnable: RunnablePolicy, env: EnvLike, optimum: Optimum, decisions: Decisions
) -> CriticCheck | str | None:
    """Compare a Stable-Baselines3 model's critic with the optimal values.

    Returns:
        None for any other policy, and the reason in words if the critic cannot be read.
    """
    if not isinstance(runnable, EnvRolloutPolicy | PolicyAgent) or not is_model(
        owner := owner_of(runnable.policy.given)
    ):
        return None
    network, policy = getattr(owner, "policy", owner), runnable.policy
    if hasattr(network, "lstm_actor") or (
        isinstance(runnable, EnvRolloutPolicy) and runnable.transforms is None
    ):
        return "The critic is not shown, as a memory or an unknown wrapper may give a state several values."
    agent = runnable.as_agent() if isinstance(runnable, EnvRolloutPolicy) else runnable
    probs = decisions.visits / decisions.visits.sum()
    states = decisions.states[np.random.default_rng(0).choice(len(probs), _STATES, p=probs)]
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
    return CriticCheck(*(_centre_by_hour(values, states[:, HOUR]) for values in both))
