"""Policies as compiled functions, which can be simulated without returning to Python."""

from collections.abc import Callable

import numpy as np

from swapgym.envs.core.episode_length import hour_weights
from swapgym.envs.core.model import Model
from swapgym.envs.core.rng import rng_states_for
from swapgym.envs.core.seed_ranges import TUNING_SEED
from swapgym.envs.core.stepping import Params, StepSpec, clip, phase_of, reset_state, sample_step
from swapgym.envs.jit.decorators import generic, kernel
from swapgym.envs.jit.threads import core_count, worker_pool, worker_slice

from ..base import Agent

# A policy's parameters, as a named tuple whose class picks the implementation of `choose`.
Rule = tuple[object, ...]


@generic
def choose(
    rule: Rule, params: Params, phase: int, state: np.ndarray, action: np.ndarray, scratch: np.ndarray
) -> None:
    """Fill `action` with the policy's action in `state`. It must lie in the action space; callers clip it."""
    raise NotImplementedError


@kernel
def _choose_all(
    rule: Rule, spec: StepSpec, params: Params, states: np.ndarray, actions: np.ndarray, scratch: np.ndarray
) -> None:
    """Fill the (n, action) `actions` with the clipped actions for (n, state) `states`."""
    for i in range(len(states)):
        choose(rule, params, phase_of(spec, states[i]), states[i], actions[i], scratch)
        clip(params, states[i], actions[i])


@kernel
def _simulate(
    rule: Rule,
    spec: StepSpec,
    params: Params,
    weights: np.ndarray,
    rng_states: np.ndarray,
    buffers: tuple[np.ndarray, ...],
    returns: np.ndarray,
) -> None:
    """Fill the (episodes,) `returns` with sum over t of weights[t] * reward[t], one for each RNG state."""
    state, action, arrivals, scratch = buffers
    for episode in range(len(rng_states)):
        reset_state(spec, state, rng_states[episode])
        returns[episode] = 0.0
        for weight in weights:
            choose(rule, params, phase_of(spec, state), state, action, scratch)
            clip(params, state, action)
            reward, _, _, terminated = sample_step(spec, params, state, rng_states[episode], action, arrivals)
            returns[episode] += weight * reward
            if terminated:
                break


class RuleAgent(Agent):
    """An agent whose `rule` is a named tuple that implements `choose`.

    Args:
        scratch_size: how many floats of working space `choose` needs.
    """

    worth_a_thread = 2_000  # decisions in one call, above which it uses all cores

    def __init__(self, model: Model, rule: Rule, scratch_size: int = 0) -> None:
        super().__init__(model)
        self.rule, self._scratch_size = rule, scratch_size

    def _in_threads(self, job: Callable[[slice, np.ndarray], None], count: int, decisions: int) -> None:
        """Call `job(rows, scratch)` on each thread, for that thread's share of `count` rows."""
        # Only rules that need working space are slow enough to gain from threads.
        threads = core_count() if self._scratch_size and decisions > self.worth_a_thread else 1
        if threads == 1:
            return job(slice(None), np.empty(self._scratch_size))
        with worker_pool(threads) as run:
            run(
                lambda worker, workers: job(
                    worker_slice(count, worker, workers), np.empty(self._scratch_size)
                )
            )

    def act(self, states: np.ndarray) -> np.ndarray:
        model, states = self.model, self.model.running_states(states)
        actions = np.zeros((len(states), len(model.choices)), np.int64)

        def job(rows: slice, scratch: np.ndarray) -> None:
            _choose_all(self.rule, model.step_spec, model.step_params, states[rows], actions[rows], scratch)

        self._in_threads(job, len(states), decisions=len(states))
        return actions

    def returns(self, episodes: int, seed: int = TUNING_SEED) -> np.ndarray:
        """The (episodes,) returns of envs seeded `seed`, `seed + 1`, and so on."""
        model, returns = self.model, np.empty(episodes)
        weights, rng_states = hour_weights(model).returns, rng_states_for(seed, episodes)
        spec, params = model.step_spec, model.step_params

        def job(rows: slice, scratch: np.ndarray) -> None:
            action = np.zeros(len(model.choices), np.int64)
            buffers = (model.start.copy(), action, model.blank_arrivals(), scratch)
            _simulate(self.rule, spec, params, weights, rng_states[rows], buffers, returns[rows])

        self._in_threads(job, episodes, decisions=episodes * len(weights))
        return returns
