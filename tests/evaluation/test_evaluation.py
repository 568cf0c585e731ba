import gymnasium as gym
import numpy as np
import pytest

import swapgym
from support import REFERENCE, small

ID = "SwapStation-v0"


def charge_all(env):
    return lambda obs: env.unwrapped.config.bays


@pytest.mark.parametrize("case", REFERENCE[ID])
def test_exact_charge_now_matches_a_separate_solver(case):
    env = gym.make(ID, **case["kwargs"])
    report = swapgym.evaluate(charge_all(env), env, exact=True)
    assert report.mean_return == pytest.approx(case["charge_now_return"], abs=1e-6)
    loss = case["optimal_return"] - case["charge_now_return"]
    assert report.gap == pytest.approx(loss / abs(case["optimal_return"]), abs=1e-6)


def test_charge_now_on_the_default_station_matches_a_separate_solver():
    env = gym.make(ID)
    report = swapgym.evaluate(swapgym.make_baselines(env, "charge-now")["charge-now"], env, exact=True)
    assert report.mean_return == pytest.approx(-558.7942, abs=5e-5)
    assert report.gap == pytest.approx((558.7942 - 439.5398) / 439.5398, abs=1e-6)
    assert report.totals["arrivals"] == pytest.approx(1.5 * 168)


def test_the_optimum_has_no_gap_either_way(env_id):
    env = small(env_id)
    agent = swapgym.solve(env)
    exact = swapgym.evaluate(agent, env, exact=True)
    assert exact.mean_return == pytest.approx(agent.value, abs=1e-8) and exact.gap == 0
    assert swapgym.evaluate(agent, env, episodes=50).gap_interval == (0, 0)


@pytest.mark.long
def test_sampled_and_exact_reports_agree_for_every_baseline(env_id):
    env = small(env_id)
    for name, agent in swapgym.make_baselines(env).items():
        if agent.affordable_hours or (
            agent.stochastic and (agent.model.deterministic or agent.model.choices.prod() > 100)
        ):
            continue
        exact, sampled = swapgym.evaluate(agent, env, exact=True), swapgym.evaluate(agent, env, episodes=2000)
        assert abs(sampled.gap - exact.gap) <= np.ptp(sampled.gap_interval) + 1e-3, name
        assert abs(sampled.mean_return - exact.mean_return) <= np.ptp(sampled.return_interval) + 1e-6, name
        count = agent.model.count_names[0]
        assert sampled.totals[count] == pytest.approx(exact.totals[count], rel=0.05), name


@pytest.mark.long
def test_the_gaps_interval_covers_the_exact_gap_at_its_stated_rate():
    env = gym.make(ID, scenario="tiny")
    agent = swapgym.make_baselines(env, "charge-now")["charge-now"]
    truth = swapgym.evaluate(agent, env, exact=True).gap
    reports = [swapgym.evaluate(agent, env, episodes=100, seed=100 * trial) for trial in range(400)]
    covered = np.mean([report.gap_interval[0] <= truth <= report.gap_interval[1] for report in reports])
    assert abs(covered - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 400)
    spread_of_plain_gaps = np.std([report.mean_return / report.reference_return for report in reports])
    assert np.std([report.gap for report in reports]) < spread_of_plain_gaps / 2


def test_episode_i_is_that_of_an_env_seeded_seed_plus_i():
    env = small(ID)
    env.reset(seed=12)
    by_hand = sum(env.step(3)[1] for _ in range(24))
    assert swapgym.evaluate(charge_all(env), env, episodes=3, seed=10).returns[2] == pytest.approx(by_hand)


def test_all_forms_of_a_policy_score_the_same():
    env = small(ID)

    class Predicts:
        def predict(self, obs, state=None, episode_start=None, deterministic=False):
            return np.array(env.unwrapped.decode(obs)["max_starts"]), None

    class Masked:
        def predict(self, obs, action_masks):
            return np.flatnonzero(action_masks)[-1]

    forms = [
        swapgym.make_baselines(env, "charge-now")["charge-now"],
        charge_all(env),
        lambda obs: env.unwrapped.action_masks().sum() - 1,
        swapgym.batched(lambda obs: np.full(len(obs), 3)),
        Predicts(),
        Masked(),
    ]
    for exact in (False, True):
        gaps = [swapgym.evaluate(form, env, episodes=20, exact=exact).gap for form in forms]
        assert gaps == pytest.approx([gaps[0]] * len(forms)) and gaps[0] > 0


def test_wrappers_serve_the_policy_but_never_change_the_return():
    env = small(ID)
    wrapped = gym.wrappers.TransformAction(
        gym.wrappers.TransformReward(env, lambda r: 9 * r), lambda a: 3 - a, None
    )
    expected = swapgym.evaluate(charge_all(env), env, episodes=20)
    assert swapgym.evaluate(lambda obs: 0, wrapped, episodes=20) == expected
    assert swapgym.evaluate(lambda obs: 0, wrapped, exact=True) == swapgym.evaluate(
        charge_all(env), env, exact=True
    )
    with pytest.raises(swapgym.SwapGymError, match="cut the episode after 5 hours"):
        swapgym.evaluate(lambda obs: 0, gym.wrappers.TimeLimit(env, 5))


def test_exact_evaluation_refuses_a_policy_that_draws_at_random():
    env = small(ID)
    env.action_space.seed(0)
    with pytest.raises(swapgym.SwapGymError, match="same action for the same observation"):
        swapgym.evaluate(lambda obs: env.action_space.sample(), env, exact=True)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("action", [99, 0.5, None, [1, 2]])
def test_a_bad_action_is_named(action, exact):
    with pytest.raises(swapgym.SwapGymError, match="action"):
        swapgym.evaluate(lambda obs: action, small(ID), episodes=2, exact=exact)


def test_an_agent_can_be_scored_under_other_demand_but_not_on_other_states():
    agent = swapgym.solve(small(ID, demand=0.1))
    assert swapgym.evaluate(agent, small(ID), exact=True).gap > 0
    with pytest.raises(swapgym.SwapGymError, match="batteries is 8, not 5"):
        swapgym.evaluate(agent, small(ID, batteries=5))


def test_an_optimum_of_zero_gives_no_division_error():
    env = small(ID, demand=0)
    assert swapgym.evaluate(charge_all(env), env, episodes=5).gap == 0


@pytest.mark.long
def test_without_an_optimum_the_gap_is_to_the_best_known_policy():
    env = gym.make(ID, batteries=60, bays=30, charge_kwh=[5] * 12, horizon=48)
    report = swapgym.evaluate(lambda obs: 0, env, episodes=50)
    reference = swapgym.evaluate(swapgym.adp(env), env, episodes=50)
    assert report.reference == "MADP by bay" and reference.mean_return < report.bound
    assert report.gap_interval[0] > 0 and reference.gap == 0 and "best known" in str(report)
    assert report.gap == pytest.approx(report.mean_return / reference.mean_return - 1)
    with pytest.raises(swapgym.TooLargeError):
        swapgym.evaluate(lambda obs: 0, env, exact=True)


@pytest.mark.long
def test_the_tuned_baselines_beat_charging_at_once():
    gaps = {
        name: report.gap for name, report in swapgym.benchmark(gym.make(ID, horizon=72), exact=False).items()
    }
    assert list(gaps) == sorted(gaps, key=gaps.get) and gaps["optimal"] == 0
    assert all(
        gaps[name] < 0.6 * gaps["charge-now"] for name in ("base-stock", "price-threshold", "look-ahead")
    )
