from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import QRDQN, TQC, RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC

import swapgym
from support import small
from swapgym import wrappers
from swapgym.evaluation.diagnosis.findings import LossBreakdown, worst_range

ENV = gym.make("SwapStation-v0", scenario="tiny", horizon=48)


def flawed(name, values):
    """The optimum, but for starting nothing at these values of an entry."""
    best, decode = swapgym.solve(ENV), ENV.unwrapped.decode
    return swapgym.batched(lambda obs: np.where(np.isin(name(decode(obs)), values), 0, best.predict(obs)[0]))


@pytest.mark.parametrize(
    ("name", "values", "where"),
    [
        (lambda now: now["hour"] % 24, [10, 11, 12], "hour of the day is 10 to 12"),
        (lambda now: now["price_level"], [0], "price_level is 0"),
    ],
)
def test_it_points_to_a_planted_flaw(name, values, where):
    found = swapgym.diagnose(flawed(name, values), ENV, 200)
    assert found.findings[0].startswith(f"100% of the loss arises where {where},")
    assert any("100% of the loss is in decisions where start is below" in line for line in found.findings)
    assert {row[1] for row in found.costliest()} == {"start 0"}


def test_its_losses_are_those_of_a_plain_loop_through_the_wrappers():
    optimum, by_hour, by_stock = swapgym.solve(ENV), np.zeros(48), {}
    flipped = gym.wrappers.TransformAction(ENV, lambda action: 3 - action, None)
    for seed in range(5, 15):
        obs, _ = ENV.reset(seed=seed)
        for hour in range(48):
            loss, stock = (
                (optimum.values(obs) - optimum.q_values(obs)[1]) / 10,
                ENV.unwrapped.decode(obs)["stock"],
            )
            by_hour[hour] += loss
            by_stock[stock] = by_stock.get(stock, 0) + loss
            obs = ENV.step(1)[0]
    found = swapgym.diagnose(lambda obs: 2, flipped, 10, seed=5)
    np.testing.assert_allclose(found.splits["hour"].losses, by_hour, atol=1e-9)
    assert dict(zip(*found.splits["stock"][:2], strict=True)) == pytest.approx(by_stock)
    assert by_hour.sum() == pytest.approx(found.report.gap * -optimum.value)


@pytest.mark.parametrize("seed", range(10))
def test_the_worst_range_is_that_of_brute_force(seed):
    losses, visits = np.random.default_rng(seed).dirichlet(np.ones(7), 2)
    best = max(((losses - visits)[a : b + 1].sum(), a, b) for a in range(7) for b in range(a, 7))
    assert worst_range(LossBreakdown(np.arange(7), losses, visits))[:2] == best[1:]


@pytest.mark.long
def test_every_problem_gets_a_page_in_which_names_stay_text(env_id):
    env = small(env_id)
    page = swapgym.diagnose(swapgym.make_baselines(env, "random")["random"], env, 3, name="<script>$x").html()
    assert "<script" not in page and "&lt;script&gt;$x" in page and "http" not in page.split("base64")[0]
    assert page.count('src="data:image/png') == page.count("src=") >= 2


@pytest.mark.long
def test_a_critic_that_knows_the_shaped_and_scaled_values_agrees_with_them():
    optimum, model = swapgym.solve(ENV), ENV.unwrapped.model
    trained = PPO("MlpPolicy", wrappers.scale_reward(wrappers.shape_reward(ENV), 0.1), device="cpu", seed=0)

    def values(obs):
        states = model.states_of(obs.numpy())
        return torch.tensor(0.1 * (optimum.state_values(states) - model.end_values(states)) + states[:, 0])

    assert abs(swapgym.diagnose(trained, ENV, 20).critic.slope - 1) > 0.2
    trained.policy.predict_values = values
    found = swapgym.diagnose(trained, ENV, 20)
    assert (found.critic.correlation, found.critic.slope) == pytest.approx((1, 1))
    assert "correlation of 1.00" in found.html()


@pytest.mark.long
@pytest.mark.parametrize("algorithm", [DQN, QRDQN, SAC, TQC])
def test_other_algorithms_critics_are_read(algorithm):
    env = wrappers.continuous_actions(ENV) if algorithm in (SAC, TQC) else ENV
    critic = swapgym.diagnose(algorithm("MlpPolicy", env, buffer_size=9, seed=0), env, 5).critic
    assert critic.estimates.shape == critic.optimal.shape and critic.estimates.std() > 0


def test_a_critic_with_a_memory_is_not_shown():
    assert "memory" in swapgym.diagnose(RecurrentPPO("MlpLstmPolicy", ENV), ENV, 2).critic


def test_the_command(cli):
    assert "Every decision" in cli("diagnose --scenario tiny --policy optimal --episodes 5")
    assert "Diagnosis of optimal" in Path("diagnosis.html").read_text("utf-8")
    assert "needs the optimum" in cli("diagnose SwapNetwork-v0 --policy random", fails=True)
    assert "did you mean 'base-stock'" in cli("diagnose --scenario tiny --policy basestock", fails=True)


@pytest.mark.parametrize("exact", [False, True])
def test_a_score_is_0_for_the_naive_rule_and_1_for_the_optimum(exact):
    naive, best = swapgym.make_baselines(ENV, "charge-now")["charge-now"], swapgym.solve(ENV)
    reports = [
        swapgym.evaluate(each, ENV, 50, exact=exact, score=True) for each in (naive, best, lambda obs: 0)
    ]
    assert [report.score for report in reports] == pytest.approx([0, 1, 1 - reports[2].gap / reports[0].gap])
    assert "gap over 1,000%" in str(reports[2]) and reports[2].naive == "charge-now"
    rows = swapgym.benchmark(small("SwapStation-v0"), episodes=5)
    assert [rows[name].score for name in ("charge-now", "optimal")] == [0, 1]


def test_the_optimum_scores_1_from_a_start_that_a_wrapper_chose():
    class StartEmpty(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed, options={"state": {"stock": 0}})

    report = swapgym.evaluate(lambda obs: 1, StartEmpty(ENV), 20, score=True)
    naive = swapgym.evaluate(lambda obs: 3, ENV, 20)
    assert report.score == pytest.approx(1 - report.details.losses.mean() / naive.details.losses.mean())
    assert swapgym.evaluate(swapgym.solve(ENV), StartEmpty(ENV), 20, score=True).score == pytest.approx(1)


def test_too_many_episodes_are_refused_before_any_is_run():
    with pytest.raises(swapgym.TooLargeError, match="use at most 833,333 episodes"):
        swapgym.diagnose(lambda obs: 1 / 0, gym.make("SwapStation-v0", scenario="tiny"), episodes=900_000)
