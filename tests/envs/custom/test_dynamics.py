"""Problems whose rules are plain Python. All add one reward part, and so share their compiled kernels."""

import copy
import math
import pickle
import warnings
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import swapgym
from support import SMALL, run_python, small, variant
from swapgym import ModelError

pytestmark = pytest.mark.filterwarnings("ignore:no rule sets reward.extra", "ignore:.*plain Python")
STEP_COST = 1.0


def nothing(reward):
    reward.extra = 0


@pytest.mark.long
def test_a_variant_that_changes_nothing_is_its_base(env_id):
    """And each value that a rule can read is the one that `decode` gives."""
    base = small(env_id)
    model, names = base.unwrapped.model, []
    for name in (*model.derived_ints, *model.derived_floats):
        stem, _, number = name.rpartition("_")
        names.append(f"{stem}[{number}]" if number.isdigit() else name)
    weighted = " + ".join(["state.hour", *(f"{i + 2} * state.{name}" for i, name in enumerate(names))])
    scope = {}
    exec(f"def read(state, reward): reward.extra = {weighted}", scope)
    env = variant(base=env_id, after=scope["read"], keywords=SMALL[env_id])
    obs, _ = env.reset(seed=3)
    assert np.array_equal(obs, base.reset(seed=3)[0])
    base.action_space.seed(0)
    for _ in range(6):
        state, action = type("State", (), base.unwrapped.decode(obs)), base.action_space.sample()
        obs, reward, ended, _, info = env.step(action)
        expected = base.step(action)
        assert info.pop("reward_extra") == pytest.approx(eval(weighted, {"state": state}))
        assert np.array_equal(obs, expected[0]) and (ended, info) == (expected[2], expected[4])
        assert reward == pytest.approx(expected[1] + eval(weighted, {"state": state}))
        if ended:
            break


@pytest.mark.long
def test_a_variant_keeps_the_contract_of_every_env():
    def tire(state, action, draws, next_state, reward):
        next_state.wear = min(state.wear + action.start * draws.strain, 2) if action.rest == 0 else -1
        reward.extra = -0.1 * state.wear

    env = variant(
        state={"wear": (-1, 2, 1)},
        actions={"rest": range(-1, 2)},
        draws={"strain": [[0.5, 0.5], [1.0]]},
        allowed=lambda state, action: action.rest == 0 or action.start == state.hour % 2 == 0,
        after=tire,
        keywords={"scenario": "tiny", "render_mode": "ansi"},
    )
    check_env(env, skip_render_check=True)
    assert swapgym.check_model(env).exhaustive
    obs, _ = env.reset(seed=5, options={"state": {"wear": 2}})
    assert env.decode(obs)["wear"] == 2 and "wear 2" in env.render()
    envs = gym.make_vec(env.spec.id, 3, scenario="tiny")
    envs.reset(seed=3)
    env.reset(seed=5)
    envs.action_space.seed(0)
    for hour in range(24):
        twins = [pickle.loads(pickle.dumps(env)), copy.deepcopy(env)] if hour == 9 else []
        assert np.array_equal(envs.action_masks()[2], env.action_masks())
        assert env.action_masks()[-3:].tolist() == [hour % 2 == 0, True, hour % 2 == 0]
        actions = envs.action_space.sample()
        batch = envs.step(actions)
        for each in (env, *twins):
            obs, reward, ended, _, info = each.step(actions[2])
            assert np.array_equal(obs, batch[0][2]) and (reward, ended) == (batch[1][2], batch[2][2])
            assert reward == pytest.approx(sum(info[name] for name in env.model.part_names))
    assert ended


def test_an_action_that_is_not_allowed_goes_to_the_nearest_that_is():
    env = variant(allowed=lambda action: action.start in (0, 3))
    for asked, taken in [(1, 0), (2, 3)]:
        env.reset(seed=0, options={"state": {"stock": 2}})
        assert env.action_masks().tolist() == [True, False, False, True]
        assert env.step(asked)[4]["clipped"] and env.last_action.tolist() == [taken]


def test_with_too_many_actions_to_try_an_action_is_lowered_until_it_is_allowed():
    env = variant(actions={"bid": range(-2000, 2001)}, allowed=lambda action: abs(action.bid) <= action.start)
    env.reset(seed=0, options={"state": {"stock": 2}})
    assert env.step([2, 0])[4]["clipped"] and env.last_action.tolist() == [2, 1998]


@pytest.mark.long
def test_a_problem_with_no_base_has_the_optimum_of_a_plain_recursion():
    def step(state, action, draws, next_state, reward, settings):
        sold = min(state.shelf, draws.arrivals)
        next_state.shelf = min(state.shelf - sold + action.order * draws.event, 5)
        reward.extra = settings.margin[state.hour % 2] * sold - state.price * action.order

    @cache
    def best(hour, shelf):
        def worth(order, arrivals, delivered):
            sold = min(shelf, arrivals)
            return (3, 4)[hour % 2] * sold - order + best(hour + 1, min(shelf - sold + order * delivered, 5))

        if hour == 7:
            return 0.5 * shelf
        return max(
            sum(
                p * (worth(order, n, 1) + 0.2 * order * worth(order, n, 0)) / (1 + 0.2 * order)
                for n, p in enumerate([0.2, 0.0, 0.5, 0.3])
            )
            for order in range(4)
        )

    env = variant(
        base=None,
        settings={"demand_pmf": [0.2, 0.0, 0.5, 0.3], "horizon": 7, "price_mean": 1, "margin": [3, 4]},
        state={"shelf": range(6)},
        actions={"order": range(4)},
        event=lambda action: 1 / (1 + 0.2 * action.order),
        step=step,
        end_value=lambda state: 0.5 * state.shelf,
        keywords={},
    )
    agent = swapgym.solve(env)
    assert env.action_space == gym.spaces.Discrete(4) and agent.value == pytest.approx(best(0, 0), abs=1e-9)
    report = swapgym.evaluate(lambda obs: 2, env, 2000)
    assert report.gap > 0 and report.reference_return == agent.value
    assert report.mean_return == pytest.approx(
        swapgym.evaluate(lambda obs: 2, env, exact=True).mean_return, rel=0.03
    )
    assert gym.make_vec(env.spec.id, 2).reset(seed=0)[1]["arrivals"].tolist() == [0, 0]


@pytest.mark.long
def test_with_no_horizon_a_rule_sees_every_hour_of_the_week():
    def rent(state, reward):
        reward.extra = -1.0 if state.hour >= 120 else 0.0

    keywords = {"scenario": "tiny", "horizon": None, "discount": 0.99}
    extra = -sum(0.99**hour for hour in range(120, 168)) / (1 - 0.99**168)
    usual = swapgym.solve(gym.make("SwapStation-v0", **keywords)).value
    assert swapgym.solve(variant(after=rent, keywords=keywords)).value == pytest.approx(
        usual + extra, rel=1e-5
    )


@pytest.mark.long
def test_a_fault_that_no_episode_reaches_is_no_fault():
    def count_hours(state, next_state, reward):
        next_state.age = state.age + 1
        reward.extra = 1 / (1 + state.age - state.hour)

    env = variant(state={"age": range(25)}, after=count_hours)
    usual = swapgym.solve(gym.make("SwapStation-v0", scenario="tiny")).value
    assert swapgym.solve(env).value == pytest.approx(usual + 24) and swapgym.check_model(env).exhaustive
    assert swapgym.evaluate(lambda obs: 1, env, exact=True).gap > 0
    with pytest.raises(ModelError, match=r"at hour 23.* age 24 is outside its range of 0 to 23"):
        swapgym.solve(variant(state={"age": range(24)}, after=count_hours))


@pytest.mark.long
def test_a_fault_too_rare_for_any_sample_is_still_named():
    def strike(state, draws, next_state):
        next_state.stock += 99 * draws.lightning * (state.hour == 11)

    env = variant(draws={"lightning": [1 - 1e-9, 1e-9]}, after=strike)
    for call in (swapgym.solve, swapgym.check_model):
        with pytest.raises(ModelError, match=r"at hour 11.* lightning 1.* outside its range"):
            call(env)


@pytest.mark.long
def test_each_env_has_the_globals_of_its_own_time_and_its_own_optimum(monkeypatch, tmp_path):
    def pay(reward):
        reward.extra = -STEP_COST

    first = variant(after=pay)
    agent = swapgym.solve(first)
    agent.save(tmp_path / "agent")
    assert swapgym.load(tmp_path / "agent").value == agent.value
    monkeypatch.setitem(globals(), "STEP_COST", 2.0)
    second = gym.make(first.spec.id, scenario="tiny")
    for env, value in [(first, agent.value), (second, agent.value - 24)]:
        assert swapgym.evaluate(lambda obs: 1, env, 2).reference_return == pytest.approx(value)
    with pytest.raises(swapgym.DataError, match="other rules or settings"):
        swapgym.load(tmp_path / "agent")
    del swapgym.envs.problem_spec.PROBLEMS[first.spec.id]
    with pytest.raises(swapgym.DataError, match="Import the file that registers it"):
        swapgym.load(tmp_path / "agent")


def overfill(next_state):
    next_state.stock += 1


def underflow(draws):
    draws.arrivals -= 1


def skip_an_hour(next_state):
    next_state.hour += 1


def set_the_state(state):
    state.stock = 3


def write_in_a_bay(state):
    state.charging[0] += 1


def read_past_the_end(state, reward):
    reward.extra = state.charging[state.hour]


def write_past_the_end(state, next_state):
    next_state.charging[10**7 * state.hour] = 0


def divide(action, reward):
    reward.extra = 1 / (3 - action.start)


def logarithm(state, reward):
    reward.extra = np.log(state.stock - 5.5)


def truncate(state, next_state):
    next_state.stock = state.stock / 2


CALLS = [0]


def remember(reward):
    CALLS[0] += 1


def give_up(state):
    if state.waiting:
        raise ValueError("nobody may wait")


@pytest.mark.long
@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"after": overfill}, "at hour 0.* not a state: stock 9 is outside its range of -"),
        ({"before": overfill}, "overfill leaves .*stock 9"),
        ({"before": underflow}, "underflow leaves a number of arrivals that is not from 0"),
        ({"after": skip_an_hour}, "changes the hour"),
        ({"after": set_the_state}, r"`state.stock = 3`.* set next_state"),
        ({"after": write_in_a_bay}, r"state.charging\[0\] \+= 1.* read-only"),
        pytest.param(
            {"after": read_past_the_end},
            r"at hour 1.*state.charging\[state.hour\].* IndexError",
            marks=pytest.mark.unchecked,
        ),
        pytest.param({"after": write_past_the_end}, "at hour 1.* IndexError", marks=pytest.mark.unchecked),
        ({"after": divide}, "start 3.* ZeroDivisionError"),
        ({"after": logarithm}, "reward_extra is nan"),
        ({"after": truncate}, "state.stock / 2.* only whole numbers"),
        ({"after": remember}, "keep what it must remember in the state"),
        ({"after": give_up}, "ValueError: nobody may wait"),
        ({"allowed": lambda state: state.hour != 3}, "at hour 3.* allowed allows no action"),
        ({"allowed": lambda state: 1 / (state.hour - 2) < 9}, "at hour 2.* ZeroDivisionError"),
        ({"event": lambda state: state.hour / 4}, "at hour 5.* probability 1.25"),
        ({"end_value": lambda state: math.inf}, "at hour 23.* end_value gives inf"),
    ],
    ids=lambda value: (
        "-".join(f"{role}-{rule.__name__}" for role, rule in value.items()) if isinstance(value, dict) else ""
    ),
)
def test_a_faulty_rule_is_named_by_the_check_the_solver_and_the_env(rules, words):
    env = variant(**rules)
    for call in (swapgym.check_model, swapgym.solve):
        with pytest.raises(ModelError, match=words):
            call(env)
    env.action_space.seed(0)
    with pytest.raises(ModelError, match=words):
        for seed in range(200):
            env.reset(seed=seed)
            for _ in range(24):
                env.step(env.action_space.sample() * (seed % 2))


def misspell(state, reward):
    reward.extra = state.stok


def undeclared(reward):
    reward.fee = 1


def unknown_setting(settings, reward):
    reward.extra = settings.fee


def gamble(reward):
    reward.extra = np.random.rand()


def rebind(action, reward):
    reward = -action.start  # noqa: F841


def sometimes(state):
    if state.stock:
        return True


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"after": misspell}, r"`reward.extra = state.stok`.*state has no stok. It has hour, .*stock"),
        ({"after": undeclared}, "reward has no fee. It has energy, waiting, lost, extra"),
        ({"after": unknown_setting}, "settings has no fee"),
        ({"after": rebind}, "`reward = -action.start .* replaces the argument reward"),
        ({"after": gamble}, "gamble draws random numbers"),
        ({"after": lambda action: -action.start}, "returns a value, which would be lost"),
        ({"allowed": sometimes}, "must return True or False"),
        ({"allowed": lambda reward: True}, "allowed can take only state, action, settings"),
        ({"draws": {"wind": [0.5, 0.4]}}, "probabilities of wind add up to 0.9"),
        ({"draws": {"wind": [[1], [1.5, -0.5]]}}, r"wind \(hour 1\) include a negative"),
        ({"draws": {"wind": {0: 0.5, 1: 0.5}}}, "list of the probabilities"),
        ({"state": {"peak": range(0, 90, 20)}}, "Count a quantity in steps"),
        ({"state": {"peak": (0, 3, 4)}}, "starts at 4"),
        ({"state": {"stock": range(3)}}, "already has an entry stock"),
        ({"state": {"price": range(3)}}, "already has an entry price"),
        ({"counts": ["lost"]}, "already has an entry lost"),
        ({"settings": {"scenario": 1}}, "needs another name"),
        ({"step": nothing}, "before or after"),
        ({"base": None, "step": nothing, "keywords": {}}, "at least one of actions"),
    ],
    ids=range(19),
)
def test_a_problem_that_cannot_work_is_refused_when_it_is_made(rules, words):
    with pytest.raises(ModelError, match=words):
        variant(**rules)


def test_entries_that_no_rule_uses_give_a_warning():
    with pytest.warns(
        UserWarning,
        match=r"sets next_state.peak; no rule sets reward.extra; no rule reads draws.wind; give_up",
    ):
        variant(state={"peak": range(2)}, draws={"wind": [1]}, after=give_up)
    with warnings.catch_warnings(action="error"):
        variant(after=nothing)


def test_rules_that_differ_only_in_which_helper_they_call_again_are_told_apart():
    def rule(first, second, third):
        def pay(reward):
            reward.extra = first() + second() + third()

        return pay

    one, ten = (lambda: 1), (lambda: 10)
    for last, total in [(one, 12), (ten, 21)]:
        env = variant(after=rule(one, ten, last))
        env.reset(seed=0)
        assert env.step(0)[4]["reward_extra"] == total


def test_an_entry_can_be_read_by_a_name_that_a_variable_holds():
    name = "price"

    def read(state, reward):
        reward.extra = state[name]

    env = variant(after=read)
    price = env.decode(env.reset(seed=0)[0])["price"]
    assert env.step(0)[4]["reward_extra"] == price != 0


def test_settings_are_checked_like_any_keyword():
    env = variant(settings={"fee": 1, "tariff": [1, 2], "open": True, "bays": 2})
    assert env.config.bays == 2 and env.config.replace(fee=0.5, tariff=3).tariff == (3,)
    for wrong in ({"fee": "a"}, {"fee": math.nan}, {"fee": [1]}, {"open": 2}, {"fe": 1}, {"bays": -1}):
        with pytest.raises(swapgym.ConfigError, match=next(iter(wrong))):
            gym.make(env.spec.id, **wrong)


@pytest.mark.long
def test_a_pickle_brings_a_scripts_rules_to_another_process_and_they_run_uncompiled(tmp_path):
    def pay(state, action, next_state, reward):
        next_state.last, reward.extra = action.start, -abs(action.start - state.last) * state.price

    env = variant(state={"last": range(4)}, after=pay, allowed=lambda action: action.start != 2)
    env.reset(seed=0, options={"state": {"stock": 0}})
    (tmp_path / "env").write_bytes(pickle.dumps(env))
    code = (
        "import pickle; env = pickle.load(open('env', 'rb')); print([env.step(n)[1] for n in (1, 2, 3, 0)])"
    )
    printed = run_python(code, tmp_path, NUMBA_DISABLE_JIT="1")
    assert eval(printed) == pytest.approx([env.step(n)[1] for n in (1, 2, 3, 0)])
