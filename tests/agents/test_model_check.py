"""A user's own subclass of `Model`. A setting picks its fault, so that it is compiled once."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import gymnasium as gym
import numpy as np
import pytest

import swapgym
from swapgym import ModelError
from swapgym.agents.policies.jit_policy import RuleAgent, choose
from swapgym.envs.core import stepping
from swapgym.envs.core.config import Config
from swapgym.envs.core.model import Model
from swapgym.envs.jit.decorators import implements

OVERFLOW, MASK, CLIP, SILENT_CLIP, INDEX, INFINITE, FEATURE, MEMORY, CHANCES, PARTS, START = range(1, 12)


@dataclass(frozen=True, kw_only=True)
class TankConfig(Config):
    fault: int = 0
    horizon: int = 4


class TankParams(NamedTuple):
    fault: int
    prices: np.ndarray


@implements(stepping.clip, TankParams)
def clip(params, state, action):
    room = 3 - state[2]
    cut = action[0] > room
    action[0] = min(action[0], room) - 9 * (params.fault == CLIP and cut)
    return cut and params.fault != SILENT_CLIP


@implements(stepping.mask, TankParams)
def mask(params, state, out):
    for bought in range(len(out)):
        out[bought] = bought <= 3 - state[2] + (params.fault == MASK)


@implements(stepping.advance, TankParams)
def advance(params, phase, state, action, arrivals):
    sold = min(state[2], arrivals[0])
    state[2] += action[0] - sold + 10**6 * (params.fault == OVERFLOW and state[0] == 2)
    params.prices[0] += params.fault == MEMORY
    cost = params.prices[state[0] + 10**9 * (params.fault == INDEX and state[0] == 2)] * action[0]
    return (5.0 * sold, -np.inf if params.fault == INFINITE else -cost), (sold,), False


@implements(stepping.features, TankParams)
def features(params, phase, state, out):
    out[0] = state[2] / (1 if params.fault == FEATURE else 3)


class Tank(Model):
    config_class = TankConfig
    scenarios: ClassVar = {"default": dict}
    discrete = True
    part_names = ("reward_sales", "reward_purchases", "reward_end")
    count_names = ("sold",)
    feature_names = ("filled",)
    action_names = ("buy",)

    def __init__(self, config):
        pmf = [[[0.25, 0.7 if config.fault == CHANCES else 0.75]]]
        super().__init__(config, {"level": (0, 3, 4 if config.fault == START else 0)}, [3], pmf, [[1]])
        self.step_params = TankParams(config.fault, np.array([1.0, 4.0, 2.0, 1.0]))
        if config.fault == PARTS:
            self.part_names = self.part_names[1:]


def best(hour, level):
    if hour == 4:
        return 0
    return max(
        sum(
            p * (5 * min(level, n) + best(hour + 1, level + buy - min(level, n)))
            for n, p in enumerate([0.25, 0.75])
        )
        - [1, 4, 2, 1][hour] * buy
        for buy in range(min(2, 3 - level) + 1)
    )


@pytest.mark.long
def test_a_subclass_with_only_its_dynamics_is_solved_and_each_fault_in_it_is_named():
    swapgym.register("Tank-v0", Tank)
    env = gym.make("Tank-v0")
    assert swapgym.check_model("Tank-v0").states == 1 + 3 + 4 + 4
    assert swapgym.solve(env).value == pytest.approx(best(0, 0))
    assert gym.make_vec("Tank-v0", 2).reset(seed=0)[1]["sold"].tolist() == [0, 0]
    misleading = {
        OVERFLOW: "at hour 2.* is outside its range of 0 to 3",
        CLIP: "outside the action space",
        INDEX: "past the end of an array",
        INFINITE: "reward_purchases is -inf",
        CHANCES: "add up to 0.95, not 1",
        PARTS: "would not add up to its reward",
        START: "does not start in a state: level 4",
    }
    others = {
        MASK: "the mask allows buy [12], but clip always changes it",
        SILENT_CLIP: "clip must return True exactly when",
        FEATURE: "the observation's filled is [23]",
        MEMORY: "give two results",
    }
    for fault, words in (misleading | others).items():
        with pytest.raises(ModelError, match=words):
            swapgym.check_model("Tank-v0", fault=fault)
    for fault, words in misleading.items():
        with pytest.raises(ModelError, match=words):
            swapgym.solve(gym.make("Tank-v0", fault=fault))
    with pytest.raises(ModelError, match="write to its tables"):
        swapgym.solve(gym.make("Tank-v0", fault=MEMORY))


def test_code_that_does_not_compile_is_shown_by_its_line():
    class Params(TankParams):
        pass

    @implements(stepping.advance, Params)
    def advance(params, phase, state, action, arrivals):
        return (params.fee, 0.0), (0,), False

    class Broken(Tank):
        def __init__(self, config):
            super().__init__(config)
            self.step_params = Params(*self.step_params)

    with pytest.raises(ModelError, match=r"Broken cannot be compiled at line \d+ .*Unknown attribute 'fee'"):
        swapgym.check_model(Broken)


def test_a_model_may_not_draw_random_numbers_but_a_policy_may():
    class Params(TankParams):
        pass

    @implements(stepping.end_value, Params)
    def end_value(params, state):
        return np.random.rand()

    class Gambling(Tank):
        def __init__(self, config):
            super().__init__(config)
            self.step_params = Params(*self.step_params)

    with pytest.raises(ModelError, match="end_value draws random numbers"):
        swapgym.check_model(Gambling)

    class Coin(NamedTuple):
        sides: int

    @implements(choose, Coin)
    def toss(rule, params, phase, state, action, scratch):
        action[0] = np.random.randint(rule.sides)

    model = gym.make("SwapStation-v0", scenario="tiny").unwrapped.model
    assert set(RuleAgent(model, Coin(2)).act(np.tile([0, 0, 0, 0], (100, 1))).ravel()) == {0, 1}


def test_what_cannot_be_registered_is_refused():
    rules = swapgym.Dynamics(base="SwapStation-v0")
    for arguments, words in [
        (("SwapStation-v0", rules), "is taken"),
        (("CartPole-v1", rules), "is taken"),
        (("my station", rules), "Gymnasium refuses"),
        ((rules, "Mine-v0"), "an id first"),
        (("Mine-v0", print), "takes swapgym.Dynamics"),
        (("Mine-v0", swapgym.Dynamics(base="SwapStaton-v0")), "did you mean 'SwapStation-v0'"),
    ]:
        with pytest.raises(swapgym.SwapGymError, match=words):
            swapgym.register(*arguments)
    with pytest.raises(TypeError, match="did you mean 'baselines'"):
        swapgym.register("Mine-v0", rules, baseline={})


class WearParams(NamedTuple):
    lifetime: int


@implements(stepping.advance, WearParams)
def wear(params, phase, state, action, arrivals):
    """It earns 1 an hour. It fails at the end of its lifetime, or if there is none, on an arrival."""
    state[2] = min(state[2] + 1, params.lifetime)
    return (1.0,), (0,), state[2] == params.lifetime if params.lifetime else arrivals[0] == 1


@dataclass(frozen=True, kw_only=True)
class WearConfig(Config):
    lifetime: int
    risk: float
    discount: float
    horizon: None = None


class Wearing(Model):
    env_id, config_class, discrete = "Wearing-v0", WearConfig, True
    part_names, count_names, action_names = ("reward_pay", "reward_end"), ("nothing",), ("idle",)

    def __init__(self, config):
        pmf = [[[1 - config.risk, config.risk]]]
        super().__init__(config, {"wear": (0, config.lifetime, 0)}, [2], pmf, [[1]])
        self.step_params = WearParams(config.lifetime)


@pytest.mark.long
@pytest.mark.parametrize(
    ("lifetime", "risk", "discount", "value"),
    [
        (60, 0, 0.99, (1 - 0.99**60) / 0.01),
        (0, 1e-4, 0.99999, 1 / (1 - 0.99999 * 0.9999)),
        (0, 0.5, 0.9, 1 / 0.55),
    ],
)
def test_value_iteration_is_right_where_an_episode_can_end(lifetime, risk, discount, value):
    agent = swapgym.solve(Wearing(WearConfig(lifetime=lifetime, risk=risk, discount=discount)))
    assert agent.converged and abs(agent.value - value) <= agent.error_bound + 1e-9 * value < 1e-5 * value


@pytest.mark.long
def test_a_subclass_is_never_solved_with_a_stale_constant_or_a_power_that_compiles_to_zero():
    class Params(TankParams):
        pass

    shift = 1

    @implements(stepping.end_value, Params)
    def end_value(params, state):
        return 2 ** (state[2] - shift)

    class Halving(Tank):
        env_id = "Halving-v0"

        def __init__(self, config):
            super().__init__(config)
            self.step_params = Params(*self.step_params)

    with pytest.raises(ModelError, match="negative power"):
        swapgym.solve(Halving(TankConfig()))
    shift = 0
    with pytest.raises(ModelError, match="end_value reads has changed since it was compiled"):
        swapgym.solve(Halving(TankConfig()))
