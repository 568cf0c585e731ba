"""Policies as compiled functions, which can be simulated without returning to Python."""

import numpy as np

from ..envs.core.episodes import hour_weights
from ..envs.core.model import Model
from ..envs.core.rng import streams_for
from ..envs.core.stepping import StepSpec, Tables, begin, clip, phase_of, sample_step
from ..envs.jit.decorators import generic, kernel
from ..envs.jit.threads import core_count, share, worker_pool
from .base import Agent

TUNING_SEED = 2**48  # far from any seed that a person would evaluate on

# A policy's own named tuple of numbers and arrays. Shared kernels only pass it on.
Rule = tuple[object, ...]


@generic
def choose(
    rule: Rule, tables: Tables, phase: int, state: np.ndarray, action: np.ndarray, scratch: np.ndarray
) -> None:
    """Fill `action` with values in the action space. The caller clips them."""
    raise NotImplementedError


@kernel
def _choose_all(
    rule: Rule, spec: StepSpec, tables: Tables, states: np.ndarray, actions: np.ndarray, scratch: np.ndarray
) -> None:
    for i in range(len(states)):
        choose(rule, tables, phase_of(spec, states[i]), states[i], actions[i], scratch)
        clip(tables, states[i], actions[i])


@kernel
def _simulate(
    rule: Rule,
    spec: StepSpec,
    tables: Tables,
    weights: np.ndarray,
    streams: np.ndarray,
    buffers: tuple[np.ndarray, ...],
    returns: np.ndarray,
) -> None:
    state, action, arrivals, scratch = buffers
    for episode in range(len(streams)):
        begin(spec, state, streams[episode])
        returns[episode] = 0.0
        for weight in weights:
            choose(rule, tables, phase_of(spec, state), state, action, scratch)
            clip(tables, state, action)
            reward, _, _, terminated = sample_step(spec, tables, state, streams[episode], action, arrivals)
            returns[episode] += weight * reward
            if terminated:
                break


class RuleAgent(Agent):
    """An agent whose `rule` is a named tuple that implements `choose`.

    Args:
        scratch_size: how many floats of working space `choose` needs.
    """

    worth_a_thread = 2_000  # decisions

    def __init__(self, model: Model, rule: Rule, scratch_size: int = 0) -> None:
        super().__init__(model)
        self.rule, self._scratch_size = rule, scratch_size

    def _workers(self, decisions: int) -> int:
        # Only rules that need working space are slow enough to gain from threads.
        return core_count() if self._scratch_size and decisions > self.worth_a_thread else 1

    def act(self, states: np.ndarray) -> np.ndarray:
        model, states = self.model, self.model.running_states(states)
        actions = np.zeros((len(states), len(model.choices)), np.int64)

        def job(worker: int, workers: int) -> None:
            rows, scratch = share(len(states), worker, workers), np.empty(self._scratch_size)
            _choose_all(self.rule, model.step_spec, model.tables, states[rows], actions[rows], scratch)

        with worker_pool(self._workers(len(states))) as run:
            run(job)
        return actions

    def returns(self, episodes: int, seed: int = TUNING_SEED) -> np.ndarray:
        """The return of each episode of envs seeded `seed`, `seed + 1`, and so on."""
        model, returns = self.model, np.empty(episodes)
        weights, streams = hour_weights(model).returns, streams_for(seed, episodes)

        def job(worker: int, workers: int) -> None:
            rows, action = share(episodes, worker, workers), np.zeros(len(model.choices), np.int64)
            buffers = (model.start.copy(), action, model.blank_arrivals(), np.empty(self._scratch_size))
            _simulate(
                self.rule, model.step_spec, model.tables, weights, streams[rows], buffers, returns[rows]
            )

        with worker_pool(self._workers(episodes * len(weights))) as run:
            run(job)
        return returns
