"""A user's program, written for a4077ef: its own models, rules and agents. Never update it to later names."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import gymnasium as gym
import numpy as np

import swapgym
from swapgym.agents.rules import RuleAgent, choose
from swapgym.envs.core import stepping
from swapgym.envs.core.config import Config
from swapgym.envs.core.model import Model
from swapgym.envs.jit.decorators import implements
from swapgym.envs.station import dynamics
from swapgym.envs.station.model import StationModel
from swapgym.envs.utils import fields


@dataclass(frozen=True, kw_only=True)
class TankConfig(Config):
    size: int = 3
    horizon: int = 6


class TankTables(NamedTuple):
    size: int
    prices: np.ndarray


@implements(stepping.clip, TankTables)
def _clip(tables, state, action):
    room = tables.size - state[2]
    cut = action[0] > room
    action[0] = min(action[0], room)
    return cut


@implements(stepping.mask, TankTables)
def _mask(tables, state, out):
    for bought in range(len(out)):
        out[bought] = bought <= tables.size - state[2]


@implements(stepping.advance, TankTables)
def _advance(tables, phase, state, action, arrivals):
    sold = min(state[2], arrivals[0])
    state[2] += action[0] - sold
    return (5.0 * sold, -tables.prices[state[stepping.HOUR] % 3] * action[0]), (sold,), False


@implements(stepping.features, TankTables)
def _features(tables, phase, state, out):
    out[0] = state[2] / tables.size


class Tank(Model):
    """A problem from nothing."""

    config_class = TankConfig
    scenarios: ClassVar = {"default": dict}
    discrete = True
    part_names = ("reward_sales", "reward_purchases", "reward_end")
    count_names = ("sold",)
    feature_names = ("filled",)
    action_names = ("buy",)

    def __init__(self, config):
        size = fields.whole("size", config.size, 1)
        super().__init__(config, {"level": (0, size, 0)}, [3], [[[0.25, 0.75]]], [[1]])
        self.tables = TankTables(size, np.array([1.0, 4.0, 2.0]))

    def briefing(self):
        return ["Buy low.", *super().briefing()]


class FeeTables(dynamics.StationTables):
    pass


@implements(stepping.advance, FeeTables)
def _advance_with_fee(tables, phase, state, action, arrivals):
    (energy, waiting, lost), counts, failed = dynamics.advance(tables, phase, state, action, arrivals)
    return (energy - 0.5 * action[0], waiting, lost), counts, failed


class FeeModel(StationModel):
    """A built-in problem with another reward."""

    def __init__(self, config):
        super().__init__(config)
        self.tables = FeeTables(*self.tables)


def fee(action, reward, settings):
    reward.extra = -settings.fee * action.start


class AlwaysOne(swapgym.Agent):
    def act(self, states):
        return np.ones((len(states), 1), np.int64)


class FixedRule(NamedTuple):
    amount: int


@implements(choose, FixedRule)
def _choose(rule, tables, phase, state, action, scratch):
    action[0] = rule.amount


def agents(model):
    return {"python": AlwaysOne(model), "compiled": RuleAgent(model, FixedRule(1))}


def make_env(env_id):
    rules = swapgym.Dynamics(base="SwapStation-v0", settings={"fee": 0.5}, rewards=["extra"], after=fee)
    swapgym.register(env_id, {"Tank-v0": Tank, "FeeModel-v0": FeeModel, "Fee-v0": rules}[env_id])
    return gym.make(env_id, **({} if env_id == "Tank-v0" else {"scenario": "tiny", "horizon": 6}))
