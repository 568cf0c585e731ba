"""A changed model gets its own optimum or a refusal, and never the built-in one's."""

from functools import cache, partial

import gymnasium as gym
import numpy as np
import pytest

import swapgym
from support import small
from swapgym.agents import solving
from swapgym.agents.io import solve_cache
from swapgym.agents.station.backup import StationBackup
from swapgym.envs.core import stepping
from swapgym.envs.jit.decorators import implements
from swapgym.envs.station import dynamics
from swapgym.envs.station.env import SwapStationEnv
from swapgym.envs.station.model import StationModel

tiny = partial(gym.make, "SwapStation-v0", scenario="tiny")


@cache
def env_with_fee(fee):
    """As a notebook's cell that is run again would, each call makes classes of the same names."""

    class Params(dynamics.StationParams):
        pass

    @implements(stepping.advance, Params)
    def advance(params, phase, state, action, arrivals):
        (energy, waiting, lost), counts, failed = dynamics.advance(params, phase, state, action, arrivals)
        return (energy - fee * action[0], waiting, lost), counts, failed

    class FeeModel(StationModel):
        def __init__(self, config):
            super().__init__(config)
            self.step_params = Params(*self.step_params)

    class FeeEnv(SwapStationEnv):
        model_class = FeeModel

    return FeeEnv(scenario="tiny")


def optimum_with_fee(fee):
    """By a plain sweep over the built-in station's table, in which clipped actions start fewer."""
    view = swapgym.tabular(tiny())
    rewards, moves, states, actions = view.arrays()
    values = np.zeros(view.n_states)
    for _ in range(24):
        q_values, values = rewards - fee * actions + moves @ values, np.full(view.n_states, -np.inf)
        np.maximum.at(values, states, q_values)
    return values @ view.initial_state_distrib


@pytest.mark.long
def test_a_subclass_with_a_fee_gets_its_own_optimum_everywhere(monkeypatch, tmp_path):
    monkeypatch.setattr(solve_cache, "SLOW_SECONDS", 0)
    stock, env, truth = swapgym.solve(tiny()), env_with_fee(1.0), optimum_with_fee(1.0)
    assert (
        swapgym.evaluate(stock, tiny(), 2).reference_return == stock.value
    )  # this one is now in every cache
    agent = swapgym.solve(env)
    assert agent.value == pytest.approx(truth) == pytest.approx(-54.51, abs=0.005)
    report = swapgym.evaluate(stock, env, 200)
    assert report.reference_return == agent.value and report.gap > 0
    assert swapgym.solve(env_with_fee(2.0)).value == pytest.approx(optimum_with_fee(2.0))

    agent.save(tmp_path / "fee")
    stock.save(tmp_path / "stock")
    assert swapgym.load(tmp_path / "fee", env).value == agent.value
    for name, other in (("fee", None), ("fee", tiny()), ("fee", env_with_fee(2.0)), ("stock", env)):
        with pytest.raises(swapgym.DataError, match=r"changed|other rules"):
            swapgym.load(tmp_path / name, other)
    with pytest.raises(swapgym.SwapGymError, match="only the built-in"):
        swapgym.size(env)
    with pytest.raises(swapgym.SwapGymError, match="same env"):
        swapgym.wrappers.record_regret(env, stock)

    run = swapgym.train(env, "ppo", tmp_path / "run", steps=64, envs=2, batch_size=64, expected_reward=False)
    assert run.model is env.model and swapgym.Run(tmp_path / "run", env).agent().model is env.model
    with pytest.raises(swapgym.DataError, match="FeeModel"):
        swapgym.Run(tmp_path / "run")
    with pytest.raises(swapgym.DataError, match="FeeModel"):  # the same names and numbers, but another fee
        swapgym.Run(tmp_path / "run", env_with_fee(2.0))


@pytest.mark.parametrize("order", [1, -1])
def test_a_vector_env_that_mixes_rules_is_refused_whichever_comes_first(order):
    envs = gym.vector.SyncVectorEnv([lambda: env_with_fee(1.0), tiny][::order])
    with pytest.raises(swapgym.SwapGymError, match="different problems"):
        swapgym.solve(envs)


def test_edited_tables_are_never_answered_from_a_cache(monkeypatch):
    monkeypatch.setattr(solve_cache, "SLOW_SECONDS", 0)
    env = tiny()
    swapgym.evaluate(lambda obs: 3, tiny(bays=4), 2)  # so that the remembered optimum is that of `env` itself
    report = swapgym.evaluate(lambda obs: 3, env, exact=True)
    before, gap = report.reference_return, report.gap
    env.unwrapped.model.step_params.price[:] = 0
    assert swapgym.evaluate(lambda obs: 3, tiny(), exact=True).gap == pytest.approx(gap)
    free = swapgym.solve(tiny(price_mean=0, price_std=0)).value
    assert (
        before < swapgym.evaluate(lambda obs: 3, env, 2).reference_return == swapgym.solve(env).value < free
    )


def test_probabilities_that_the_env_no_longer_draws_by_are_refused():
    env = tiny()
    env.reset()
    env.unwrapped.model.arrival_pmf[:] = env.unwrapped.model.arrival_pmf[::-1].copy()
    with pytest.raises(swapgym.SwapGymError, match="no longer draws by them"):
        swapgym.solve(env)


def test_a_subclass_may_watch_its_steps_but_not_change_their_reward():
    class Watching(SwapStationEnv):
        fee = 0

        def step(self, action):
            obs, reward, *rest = super().step(action)
            return obs, reward - self.fee * action, *rest

    env = Watching(scenario="tiny")
    assert swapgym.evaluate(swapgym.solve(env), env, 3).gap == 0
    env.fee = 1
    for call in (swapgym.solve, partial(swapgym.evaluate, lambda obs: 1, episodes=2)):
        with pytest.raises(swapgym.SwapGymError, match=r"Watching\.step changes the reward"):
            call(env)


@pytest.mark.parametrize("keep_all", [True, False])
def test_the_spot_check_catches_a_tuned_backup_that_is_wrong(monkeypatch, keep_all):
    truth, back_up = swapgym.solve(tiny()).value, StationBackup.back_up

    def slightly_off(self, phase, next_values, values, *rest):
        back_up(self, phase, next_values, values, *rest)
        values *= 1.0001

    monkeypatch.setattr(StationBackup, "back_up", slightly_off)
    if not keep_all:
        monkeypatch.setattr("swapgym.agents.dp.algorithms.VALUE_BYTES", 5000)
    assert swapgym.solve(tiny()).value == pytest.approx(truth, rel=1e-12)
    monkeypatch.setattr(solving, "agrees_with_the_env", lambda agent: False)
    with pytest.raises(swapgym.SwapGymError, match="do not agree"):
        swapgym.solve(tiny())


def test_an_agent_of_another_model_version_says_so(tmp_path, monkeypatch):
    swapgym.solve(tiny()).save(tmp_path / "agent")
    monkeypatch.setattr(StationModel, "version", 2)
    with pytest.warns(UserWarning, match="version 1 .* version 2"):
        swapgym.load(tmp_path / "agent", tiny())


def test_a_cache_that_cannot_be_touched_is_still_read(monkeypatch):
    def refuse(*_):
        raise OSError(30, "Read-only file system")

    monkeypatch.setattr(solve_cache, "SLOW_SECONDS", 0)
    value = swapgym.solve(tiny()).value
    monkeypatch.setattr("pathlib.Path.touch", refuse)
    monkeypatch.setattr(solving, "backward_induction", None)
    assert swapgym.solve(tiny()).value == value


@pytest.mark.long
def test_no_method_of_an_agent_or_a_model_trusts_a_raw_state_or_action(env_id):
    env = small(env_id)
    agent, model = swapgym.solve(env), env.unwrapped.model
    state = model.start_states()[:1]
    action = agent.act(state)
    on_states = [model.observe, model.masks, model.end_values, agent.state_values, agent.act]
    on_states += [other.act for other in swapgym.make_baselines(env).values() if not other.stochastic]
    on_pairs = [model.clip, agent.action_values, agent.regret]
    for wrong in (state + 10**8, state - 10**8, state[:, :-1], state * 0.5):
        for call in (*on_states, *(partial(method, actions=action) for method in on_pairs)):
            with pytest.raises(swapgym.SwapGymError, match="state"):
                call(wrong)
    for wrong in (action * 0 - 1, action[:, :0], action[[0, 0]]):
        for method in on_pairs:
            with pytest.raises(swapgym.SwapGymError, match="action"):
                method(state, wrong)
