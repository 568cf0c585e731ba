"""`swapgym.Simulator`: a generative model of an env, for planners."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from swapgym.envs.core.metering import is_unmetered, running_meter, unmetered
from swapgym.envs.core.rng import KEY, next_episode
from swapgym.envs.core.stepping import Params, StepSpec, sample_step
from swapgym.envs.jit.decorators import atomic_kernel
from swapgym.envs.utils import validators

from .inspection.unwrapping import EnvLike, meter_of
from .inspection.wrapper_check import problem_of


class Transition(NamedTuple):
    """A sampled step: of one state with Python numbers, or of a batch with arrays."""

    next_state: np.ndarray
    reward: np.ndarray | float
    terminated: np.ndarray | bool


@atomic_kernel
def _sample_all(
    spec: StepSpec,
    params: Params,
    rng_state: np.ndarray,
    actions: np.ndarray,
    arrivals: np.ndarray,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Step the states in `out` in place, under feasible actions."""
    states, rewards, terminated = out
    next_episode(rng_state)
    for i in range(len(states)):
        rewards[i], _, _, terminated[i] = sample_step(
            spec, params, states[i], rng_state, actions[i], arrivals
        )


class Simulator:
    """A generative model for planners: it samples the next state and the reward from any state.

    It has its own random number generator, so it cannot reveal an env's future, even with the same seed. It
    takes raw states, whose entries are named by `state_names`, and it ignores the env's wrappers. During a
    task's training, each sample counts as an env step, and as "simulator" access.

    Examples:
        >>> import gymnasium as gym, numpy as np, swapgym
        >>> env = gym.make("SwapStation-v0", scenario="tiny")
        >>> simulator = swapgym.Simulator(env, seed=0)
        >>> state = simulator.state_of(env.reset(seed=0)[0])
        >>> next_state, reward, terminated = simulator.sample(state, 0)
        >>> simulator.sample(np.tile(state, (100, 1)), np.zeros(100, int)).reward.shape
        (100,)
    """

    def __init__(self, env: EnvLike, seed: int = 0) -> None:
        with unmetered():
            self._model = problem_of(env)
        self.state_names, self.discount = self._model.state_names, self._model.discount
        self._meter, self._rng_state = meter_of(env) or running_meter(), np.zeros(2, np.uint64)
        key = np.random.SeedSequence(validators.as_int("seed", seed, high=2**63)).generate_state(1, np.uint64)
        self._rng_state[KEY] = key[0]

    def state_of(self, obs: ArrayLike) -> np.ndarray:
        """Return the raw state behind an observation of the unwrapped env, or the states behind a batch."""
        states = self._model.states_of(obs)
        return states if np.ndim(obs) == 2 else states[0]

    def observe(self, state: ArrayLike) -> np.ndarray:
        """Return the observation of a raw state, or the observations of a batch."""
        obs = self._model.observe(self._model.checked_states(state))
        return obs if np.ndim(state) == 2 else obs[0]

    def action_masks(self, state: ArrayLike) -> np.ndarray:
        """Return the env's `action_masks()` for a raw state, or a row for each state of a batch."""
        masks = self._model.masks(self._model.checked_states(state))
        return masks if np.ndim(state) == 2 else masks[0]

    def sample(self, state: ArrayLike, action: ArrayLike) -> Transition:
        """Sample one step, and return `(next_state, reward, terminated)`. Infeasible actions are clipped.

        For a batch of states and actions, each step is independent, and the three results are arrays.
        """
        model, is_batch = self._model, np.ndim(state) == 2
        states = model.running_states(state).copy()
        chosen = model.actions_of(action if is_batch else np.asarray(action)[None], len(states))
        actions = model.clip(states, chosen)
        if self._meter and not is_unmetered():
            self._meter.note("simulator", "Simulator")
            self._meter.charge(len(states))
        rewards, terminated = np.empty(len(states)), np.empty(len(states), bool)
        out = states, rewards, terminated
        _sample_all(model.step_spec, model.step_params, self._rng_state, actions, model.blank_arrivals(), out)
        return Transition(*out) if is_batch else Transition(states[0], float(rewards[0]), bool(terminated[0]))
