"""The envs from which PPO collects rollouts, stepped inside kernels.

They run in groups with common random numbers: the members of a group meet the same demand and prices, and
differ only in their actions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swapgym.agents.nn.features import FeatureMap, ObservationView, fill_features, obs_mean_std, standardised
from swapgym.envs.core.metering import charge_simulated
from swapgym.envs.core.model import Model
from swapgym.envs.core.rng import rng_states_for
from swapgym.envs.core.stepping import Params, clip, end_value, reset_state, sample_step
from swapgym.envs.jit.decorators import bind, kernel
from swapgym.wrappers.actions import ContinuousActions, FlatActions
from swapgym.wrappers.rewards import RewardContext, mean_reward, reward_context, shaped_reward

from ..hyperparams import Hyperparams

_MAX_BLOCKS = 16  # and so the most stations of a family that one batch holds
_MAX_WARM_UP_HOURS = 1000


class GroupState(NamedTuple):
    """The state of some groups of envs."""

    states: np.ndarray  # (groups, members, state)
    rng_states: np.ndarray  # (groups, members, 2), seeded alike within a group
    running: np.ndarray  # (groups, members) an episode that ends early waits for the rest of its group
    hours_left: np.ndarray  # (groups,) until the group resets; negative for never


@kernel
def _step(
    context: RewardContext,
    params: Params,
    groups: GroupState,
    actions: np.ndarray,
    buffers: tuple[np.ndarray, np.ndarray],
    rewards: np.ndarray,
    not_done: np.ndarray,
) -> None:
    """Step every running env, and reset each group whose members have all ended.

    `actions` is (groups, members, action entries). This fills `rewards`, which are shaped, and `not_done`.
    """
    spec, (next_state, arrivals) = context.spec, buffers
    for group in range(len(groups.states)):
        groups.hours_left[group] -= 1
        any_running = False
        for i in range(groups.states.shape[1]):
            state, action, reward = groups.states[group, i], actions[group, i], 0.0
            if groups.running[group, i]:
                clip(params, state, action)
                if context.averaged:
                    reward = mean_reward(context, params, state, action, next_state, arrivals)
                potential = end_value(params, state)
                step = sample_step(spec, params, state, groups.rng_states[group, i], action, arrivals)
                if not context.averaged:
                    reward = shaped_reward(context, params, step, state) - potential
                _, _, _, terminated = step
                groups.running[group, i] = not terminated and groups.hours_left[group] != 0
            rewards[group, i], not_done[group, i] = reward, groups.running[group, i]
            any_running |= groups.running[group, i]
        if not any_running:
            groups.hours_left[group] = -1 if spec.continuing else spec.hours
            for i in range(groups.states.shape[1]):
                reset_state(spec, groups.states[group, i], groups.rng_states[group, i])
                groups.running[group, i] = True


@kernel
def _observe(
    context: RewardContext, params: Params, feature_map: FeatureMap, groups: GroupState, out: np.ndarray
) -> None:
    """Write the features of every running env to `out`, which is (groups, members, features)."""
    for group in range(len(out)):
        for i in range(out.shape[1]):
            if groups.running[group, i]:
                fill_features(feature_map, context.spec, params, groups.states[group, i], out[group, i])


class GroupedEnvs:
    """A vector env of groups, whose episodes are staggered so that each batch covers the whole horizon.

    With a family of `stations`, the groups form blocks. A block plays an episode at one station, and then
    samples the next station.

    Attributes:
        shape: (groups, members).
        action_sizes: the number of values of each entry of the policy's action, or None if it is continuous.
        obs_stats: the (2, features) mean and standard deviation by which observations are standardised.
            Unless they are given, they are measured under random actions.
    """

    def __init__(
        self,
        stations: Sequence[Model],
        view: ObservationView,
        hyperparams: Hyperparams,
        seed: int,
        obs_stats: np.ndarray | None = None,
    ) -> None:
        model, members = stations[0], min(hyperparams["group"], hyperparams["envs"])
        self.shape = group_count, _ = hyperparams["envs"] // members, members
        self._model, self._generator = model, np.random.default_rng(seed)
        expected_reward = hyperparams["expected_reward"]
        self._step_args = [
            (reward_context(station, expected_reward), station.step_params) for station in stations
        ]
        self._feature_maps = [view.feature_map(station) for station in stations]
        self._action_wrapper: FlatActions | ContinuousActions | None = None
        self.action_sizes: np.ndarray | None = model.choices
        if hyperparams["actions"] == "flat":
            self._action_wrapper, self.action_sizes = FlatActions(model), model.choices.prod(keepdims=True)
        elif hyperparams["actions"] == "continuous":
            self._action_wrapper, self.action_sizes = ContinuousActions(model), None

        block_count = min(_MAX_BLOCKS, len(stations), group_count)
        block_of = np.arange(group_count) * block_count // group_count
        phases = np.arange(group_count) / group_count if len(stations) == 1 else block_of / block_count
        self.groups = GroupState(
            states=np.tile(model.start, (*self.shape, 1)),
            rng_states=np.repeat(rng_states_for(seed, group_count)[:, None], members, axis=1),
            running=np.zeros(self.shape, bool),
            hours_left=np.ones(group_count, np.int64),
        )
        self._rows = [slice(*np.searchsorted(block_of, [block, block + 1])) for block in range(block_count)]
        self._blocks = [GroupState(*(part[rows] for part in self.groups)) for rows in self._rows]
        self._station_of_block = list(range(block_count))
        self._buffers = (model.start.copy(), model.blank_arrivals())
        self._warm_up(min(model.hours, _MAX_WARM_UP_HOURS * model.steps_per_hour), phases, obs_stats)

    def _warm_up(self, hours: int, phases: np.ndarray, obs_stats: np.ndarray | None) -> None:
        """Take random actions for `hours`, to stagger the episodes and to measure `obs_stats`.

        Each group resets after its share of those hours, which `phases` gives in [0, 1).
        """
        model, (context, params), block = self._model, self._step_args[0], self._blocks[0]
        actions = np.zeros((*self.shape, len(model.choices)), np.int64)
        rewards, not_done = np.zeros(self.shape, np.float32), np.zeros(self.shape, bool)
        obs, samples = self.blank_obs(), []
        self._step = bind(_step, context, params, block, actions, self._buffers, rewards, not_done)
        self._observe = bind(_observe, context, params, self._feature_maps[0], block, obs)
        self._step_blocks(actions, rewards, not_done)  # no env is running yet, so this only resets them
        self.groups.hours_left[:] = 1 + phases * hours
        for _ in range(hours):
            self.observe(obs)
            samples.append(obs[:, 0].copy())
            self.step(self._random_actions(), rewards, not_done)
        self.obs_stats = obs_mean_std(np.concatenate(samples)) if obs_stats is None else obs_stats
        self._feature_maps = [standardised(feature_map, self.obs_stats) for feature_map in self._feature_maps]

    def _random_actions(self) -> np.ndarray:
        count = self.groups.running.size
        if self.action_sizes is None:
            return self._generator.uniform(-1, 1, (count, self._model.continuous_size()))
        return self._generator.integers(self.action_sizes, size=(count, len(self.action_sizes)))

    def blank_obs(self) -> np.ndarray:
        """A (groups, members, features) array for `observe` to fill."""
        return np.zeros((*self.shape, self._feature_maps[0].offset.shape[2]), np.float32)

    def observe(self, out: np.ndarray) -> None:
        """Write the standardised observation of every running env to `out`."""
        for block, rows, station in zip(self._blocks, self._rows, self._station_of_block, strict=True):
            self._observe(*self._step_args[station], self._feature_maps[station], block, out[rows])

    def _step_blocks(self, actions: np.ndarray, rewards: np.ndarray, not_done: np.ndarray) -> None:
        """Step each block at its station. In a family, a block that resets samples its next station."""
        for number, (block, rows) in enumerate(zip(self._blocks, self._rows, strict=True)):
            context, params = self._step_args[self._station_of_block[number]]
            self._step(context, params, block, actions[rows], self._buffers, rewards[rows], not_done[rows])
            if len(self._step_args) > 1 and block.hours_left[0] == self._model.hours:
                self._station_of_block[number] = int(self._generator.integers(len(self._step_args)))

    def step(self, policy_actions: np.ndarray, rewards: np.ndarray, not_done: np.ndarray) -> None:
        """Step with (envs, entries) actions, and fill the (groups, members) `rewards` and `not_done`."""
        wrapper, running = self._action_wrapper, self.groups.running.reshape(-1)
        charge_simulated(int(running.sum()))
        if wrapper is None:
            actions = policy_actions.astype(np.int64)
        else:
            actions = np.zeros((len(running), len(self._model.choices)), np.int64)
            states = self.groups.states.reshape(len(running), -1)[running]
            chosen = policy_actions[:, 0] if isinstance(wrapper, FlatActions) else policy_actions
            actions[running] = np.asarray(wrapper.actions(states, chosen[running])).reshape(len(states), -1)
        self._step_blocks(actions.reshape(*self.shape, -1), rewards, not_done)
