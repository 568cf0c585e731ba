"""The episodes that PPO learns from. Those of one *group* meet the same demand and prices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...agents.inputs import Inputs, View, fill_inputs, standardised, usual_range
from ...envs.core.model import Model
from ...envs.core.rng import streams_for
from ...envs.core.stepping import Tables, begin, clip, end_value, sample_step
from ...envs.jit.decorators import bind, kernel
from ...wrappers.actions import ContinuousActions, FlatActions
from .recipes import Recipe
from .smooth_rewards import World, mean_shaped, shaped, world_of

_STATIONS_AT_ONCE = 16  # of a family
_LONGEST_WARM_UP = 1000


class Groups(NamedTuple):
    states: np.ndarray  # (groups, members, state)
    streams: np.ndarray  # (groups, members, 2)
    running: np.ndarray  # (groups, members) an episode that ends early waits for the rest of its group
    hours_left: np.ndarray  # (groups,) until they all begin again


@kernel
def _step(
    world: World,
    tables: Tables,
    groups: Groups,
    actions: np.ndarray,
    buffers: tuple[np.ndarray, np.ndarray],
    rewards: np.ndarray,
    goes_on: np.ndarray,
) -> None:
    spec, (after, arrivals) = world.spec, buffers
    for group in range(len(groups.states)):
        groups.hours_left[group] -= 1
        any_running = False
        for i in range(groups.states.shape[1]):
            state, action, reward = groups.states[group, i], actions[group, i], 0.0
            if groups.running[group, i]:
                clip(tables, state, action)
                if world.averaged:
                    reward = mean_shaped(world, tables, state, action, after, arrivals)
                before = end_value(tables, state)
                step = sample_step(spec, tables, state, groups.streams[group, i], action, arrivals)
                if not world.averaged:
                    reward = shaped(world, tables, step, state) - before
                groups.running[group, i] = not step[3] and groups.hours_left[group] != 0
            rewards[group, i], goes_on[group, i] = reward, groups.running[group, i]
            any_running |= groups.running[group, i]
        if not any_running:
            groups.hours_left[group] = -1 if spec.continuing else spec.hours
            for i in range(groups.states.shape[1]):
                begin(spec, groups.states[group, i], groups.streams[group, i])
                groups.running[group, i] = True


@kernel
def _observe(world: World, tables: Tables, inputs: Inputs, groups: Groups, out: np.ndarray) -> None:
    for group in range(len(out)):
        for i in range(out.shape[1]):
            if groups.running[group, i]:
                fill_inputs(inputs, world.spec, tables, groups.states[group, i], out[group, i])


class Episodes:
    """Groups at all hours of the horizon, so that each batch has all of those.

    With several `stations`, the groups form blocks. Each block is at one, and draws another when it ends.

    Attributes:
        usual: the mean and spread of the inputs under random actions, by which they are standardised.
    """

    def __init__(
        self,
        stations: Sequence[Model],
        view: View,
        recipe: Recipe,
        seed: int,
        usual: np.ndarray | None = None,
    ) -> None:
        model, members = stations[0], min(recipe["group"], recipe["envs"])
        self.shape = count, _ = recipe["envs"] // members, members
        self._model, self._generator = model, np.random.default_rng(seed)
        self._worlds = [(world_of(each, recipe["expected_reward"]), each.tables) for each in stations]
        self._inputs = [view.inputs(each) for each in stations]
        form = {"flat": FlatActions, "continuous": ContinuousActions}.get(recipe["actions"])
        self._form = form(model) if form else None
        self.action_space = (self._form and self._form.action_space) or model.action_space()

        blocks = min(_STATIONS_AT_ONCE, len(stations), count)
        block_of = np.arange(count) * blocks // count
        warm_up = min(model.hours, _LONGEST_WARM_UP)
        turns = np.arange(count) / count if len(stations) == 1 else block_of / blocks
        self.groups = Groups(
            states=np.tile(model.start, (*self.shape, 1)),
            streams=np.repeat(streams_for(seed, count)[:, None], members, axis=1),
            running=np.zeros(self.shape, bool),
            hours_left=np.ones(count, np.int64),
        )
        self._rows = [slice(*np.searchsorted(block_of, [block, block + 1])) for block in range(blocks)]
        self._blocks = [Groups(*(part[rows] for part in self.groups)) for rows in self._rows]
        self._at = list(range(blocks))
        self._buffers = (model.start.copy(), model.blank_arrivals())
        self._warm_up(warm_up, turns, usual)

    def _warm_up(self, hours: int, turns: np.ndarray, usual: np.ndarray | None) -> None:
        """Take random actions. Each group begins again when its turn comes."""
        model, (world, tables), block = self._model, self._worlds[0], self._blocks[0]
        actions = np.zeros((*self.shape, len(model.choices)), np.int64)
        rewards, goes_on, seen = (
            np.zeros(self.shape, np.float32),
            np.zeros(self.shape, bool),
            self.blank_inputs(),
        )
        self._step = bind(_step, world, tables, block, actions, self._buffers, rewards, goes_on)
        self._observe = bind(_observe, world, tables, self._inputs[0], block, seen)
        self._carry_out(actions, rewards, goes_on)  # which only begins them
        self.groups.hours_left[:] = 1 + turns * hours
        sample = []
        for _ in range(hours):
            self.observe(seen)
            sample.append(seen[:, 0].copy())
            self.step(self._random_actions(), rewards, goes_on)
        self.usual = usual_range(np.concatenate(sample)) if usual is None else usual
        self._inputs = [standardised(inputs, self.usual) for inputs in self._inputs]

    def _random_actions(self) -> np.ndarray:
        model, count = self._model, self.groups.running.size
        if isinstance(self._form, ContinuousActions):
            return self._generator.uniform(-1, 1, (count, model.continuous_size()))
        sizes = [len(self._form.every)] if isinstance(self._form, FlatActions) else model.choices
        return self._generator.integers(sizes, size=(count, len(sizes)))

    def blank_inputs(self) -> np.ndarray:
        return np.zeros((*self.shape, self._inputs[0].added.shape[2]), np.float32)

    def observe(self, out: np.ndarray) -> None:
        for block, rows, at in zip(self._blocks, self._rows, self._at, strict=True):
            self._observe(*self._worlds[at], self._inputs[at], block, out[rows])

    def _carry_out(self, actions: np.ndarray, rewards: np.ndarray, goes_on: np.ndarray) -> None:
        for number, (block, rows) in enumerate(zip(self._blocks, self._rows, strict=True)):
            world, tables = self._worlds[self._at[number]]
            self._step(world, tables, block, actions[rows], self._buffers, rewards[rows], goes_on[rows])
            if len(self._worlds) > 1 and block.hours_left[0] == self._model.hours:
                self._at[number] = int(self._generator.integers(len(self._worlds)))

    def step(self, asked: np.ndarray, rewards: np.ndarray, goes_on: np.ndarray) -> None:
        """`asked` has a row for each episode. Fill the other two, which have the groups' shape."""
        model, running = self._model, self.groups.running.reshape(-1)
        if self._form is None:
            actions = asked.astype(np.int64)
        else:
            actions = np.zeros((len(asked), len(model.choices)), np.int64)
            states = self.groups.states.reshape(len(asked), -1)[running]
            own = asked[running, 0] if isinstance(self._form, FlatActions) else asked[running]
            actions[running] = np.asarray(self._form.actions(states, own)).reshape(len(states), -1)
        self._carry_out(actions.reshape(*self.shape, -1), rewards, goes_on)
