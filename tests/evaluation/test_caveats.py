"""Where a sample cannot support its interval: rare losses, slow drift, and a policy that sees the future."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest

import swapgym
from support import variant
from swapgym.agents.solving import baseline_makers
from swapgym.evaluation import evaluate
from swapgym.evaluation.caveats import SamplingWarning
from swapgym.evaluation.rare_state_search import regrets_in_rare_states
from swapgym.evaluation.report import mean_interval, skewed_interval


def tiny(**keywords):
    return gym.make("SwapStation-v0", scenario="tiny", **keywords)


def giving_up(agent, stock):
    """It stops charging once this many drivers wait."""
    return swapgym.batched(lambda obs: agent.predict(obs)[0] * (agent.model.states_of(obs)[:, 2] > stock))


def outcomes(policy, env, episodes, seeds=40):
    """For each seed, whether the interval held the exact gap, and whether there was a warning."""
    exact, found = swapgym.evaluate(policy, env, exact=True).gap, []
    for seed in range(seeds):
        with warnings.catch_warnings(record=True, action="always") as said:
            report = swapgym.evaluate(policy, env, episodes, seed * episodes)
        assert bool(said) == bool(report.caveats) == ("Caveat" in str(report))
        found.append((report.gap_interval[0] <= exact <= report.gap_interval[1], bool(said)))
    return np.array(found).T


def test_halls_interval_covers_a_skewed_mean_where_students_does_not():
    samples = np.random.default_rng(0).lognormal(0, 1.5, (2000, 50))
    student, hall = (
        np.mean([low <= np.exp(1.125) <= high for low, high in map(interval, samples)])
        for interval in (mean_interval, skewed_interval)
    )
    assert student < 0.85 and 0.9 < hall < 0.97


@pytest.mark.long
@pytest.mark.parametrize("name", ["charge-now", "base-stock", "random"])
def test_an_ordinary_evaluation_covers_and_is_free_of_warnings(name):
    env = tiny()
    held, warned = outcomes(baseline_makers(env.model)[name](env.model), env, 100)
    assert held.mean() >= 0.9 and not warned.any()


@pytest.mark.long
@pytest.mark.parametrize("good", ["optimal", "base-stock"])
def test_rare_large_losses_are_covered_or_named(good):
    env = tiny(wait_cost=20.0)
    agent = swapgym.solve(env) if good == "optimal" else baseline_makers(env.model)[good](env.model)
    held, warned = outcomes(giving_up(agent, -1), env, 50)
    assert (held | warned).mean() >= 0.9


def test_the_search_for_rare_losses_is_unbiased():
    env = tiny()
    best = swapgym.solve(env)
    agent = swapgym.evaluation.fast_path_selection.policy_to_agent(giving_up(best, -2), env)
    found = [regrets_in_rare_states(agent, best, 10, seed) for seed in range(60)]
    low, high = mean_interval(np.array([each.weights @ each.regrets for each in found]))
    loss = best.value - swapgym.evaluate(agent, env, exact=True).mean_return
    assert 0.5 * loss < low < loss < high < 1.5 * loss


def test_no_loss_in_any_episode_is_no_proof_unless_the_policy_is_the_optimum():
    env = tiny()
    best, stacked = swapgym.solve(env), gym.wrappers.FrameStackObservation(tiny(), 2)
    with warnings.catch_warnings(action="error"):
        assert swapgym.evaluate(best, env, 50).gap_interval == (0, 0)
        assert swapgym.evaluate(lambda obs: best.predict(obs)[0], env, 50).gap_interval == pytest.approx(
            (0, 0.06)
        )
    with pytest.warns(SamplingWarning, match="same loss.*exact=True"):
        swapgym.evaluate(lambda obs: best.predict(obs[-1])[0], stacked, 50)


def test_a_few_episodes_are_named_in_the_report_without_a_warning():
    with warnings.catch_warnings(action="error"):
        assert "fewer than 30 episodes" in str(swapgym.evaluate(lambda obs: 3, tiny(), 5))


def wearing(rate, discount):
    def step(state, action, draws, next_state, reward):
        reward.extra = -1 - 0.2 * state.wear - 50 * action.repair
        next_state.wear = 0 if action.repair else min(state.wear + draws.worn, 10)

    moves = (1 - rate) * np.eye(11) + rate * np.eye(11, k=1)
    moves[10, 10] = 1
    env = variant(
        base=None,
        settings={"horizon": None, "discount": discount},
        state={"wear": range(11)},
        actions={"repair": range(2)},
        draws={"worn": [1 - rate, rate]},
        step=step,
        keywords={},
    )
    return env, np.linalg.solve(np.eye(11) - discount * moves, -1 - 0.2 * np.arange(11))[0]


NEVER_REPAIR = swapgym.batched(lambda obs: np.zeros(len(obs), int))


@pytest.mark.long
def test_episodes_with_no_end_get_longer_while_the_state_drifts():
    env, true_return = wearing(0.002, 0.998)
    with warnings.catch_warnings(action="error"):
        report = swapgym.evaluate(NEVER_REPAIR, env, 40)
    low, high = report.expected_return_interval
    assert low < true_return < high and high - low < 0.15 * -true_return and report.details.stretch > 1


@pytest.mark.parametrize(("rate", "discount"), [(1e-3, 0.9999), (1e-5, 0.99999)])
def test_drift_that_outlasts_the_longest_episodes_is_named_even_if_none_shows_it(monkeypatch, rate, discount):
    monkeypatch.setattr(evaluate, "_MAX_STEPS", 0)
    with pytest.warns(SamplingWarning, match="still drift.*exact=True"):
        swapgym.evaluate(NEVER_REPAIR, wearing(rate, discount)[0], 10)


def test_a_station_with_no_end_does_not_drift():
    with warnings.catch_warnings(action="error"):
        report = swapgym.evaluate(
            swapgym.batched(lambda obs: np.full(len(obs), 3)), tiny(horizon=None, discount=0.9999), 50
        )
    assert report.details.stretch == 1


def planner(env, twin_of):
    best = swapgym.solve(env)

    def tried(action):
        twin = twin_of(env)
        obs, reward, *_ = twin.step(action)
        return reward + best.values(obs)

    return lambda obs: int(np.argmax([tried(action) for action in range(4)]))


@pytest.mark.long
@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_planner_that_sees_the_future_is_named_and_compared_by_its_returns(twin_of):
    env = tiny()
    with pytest.warns(SamplingWarning, match="real future.*np_random"):
        report = swapgym.evaluate(planner(env, twin_of), env, 10)
    optimal = swapgym.evaluate(swapgym.solve(env), env, 10)
    assert report.gap == pytest.approx((optimal.mean_return - report.mean_return) / -report.reference_return)
    with pytest.raises(swapgym.SwapGymError, match="real future"):
        swapgym.evaluate(planner(env, twin_of), env, exact=True)


def test_a_planner_that_reseeds_its_copies_is_scored_as_usual():
    env, generator = tiny(horizon=8), np.random.default_rng(0)

    def twin_of(env):
        twin = copy.deepcopy(env)
        twin.np_random = generator
        return twin

    report = swapgym.evaluate(planner(env, twin_of), env, 10)
    assert report.gap > 0 and not any("future" in caveat for caveat in report.caveats)
