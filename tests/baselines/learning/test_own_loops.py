"""PPO and the rollout learner of edition 2, against Stable-Baselines3, the wrappers and exact values."""

import json
import warnings

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer

import swapgym
from support import small
from swapgym import wrappers
from swapgym.agents.dp.q_values import q_values
from swapgym.agents.io.memo import Memo
from swapgym.agents.nn.features import ObservationView, features_at
from swapgym.agents.nn.mlp import Mlp
from swapgym.baselines.learning import checkpoints
from swapgym.baselines.learning.dcl import algorithm as dcl
from swapgym.baselines.learning.dcl.labels import Critic, LabelSettings, label_visited_states
from swapgym.baselines.learning.hyperparams import hyperparams_for
from swapgym.baselines.learning.ppo import runs
from swapgym.baselines.learning.ppo.algorithm import generalised_advantages
from swapgym.baselines.learning.ppo.loss import Minibatch
from swapgym.baselines.learning.ppo.rollouts import GroupedEnvs
from swapgym.baselines.learning.runs import Run
from swapgym.baselines.learning.sb3 import training
from swapgym.baselines.suite.definition import load_suite
from swapgym.envs.core.vector_env import vector_env

STATION = small("SwapStation-v0", horizon=8)
MODEL = STATION.unwrapped.model
BRIEF = {
    "ppo": {"steps": 1024, "envs": 16},
    "rollout": {"steps": 200, "rounds": 2, "paths": 4, "updates": 10},
}


@pytest.fixture(autouse=True)
def few_checkpoints(monkeypatch):
    monkeypatch.setattr(training, "CURVE_POINTS", 2)


def recipe(algorithm, **changes):
    return hyperparams_for(algorithm, MODEL.env_id, {"edition": 2, **changes})


@pytest.mark.parametrize("actions", ["own", "continuous"])
def test_the_saved_model_is_the_learner_and_the_gradient_is_that_of_its_loss(actions, tmp_path):
    run = Run.start(tmp_path, MODEL, "ppo", recipe("ppo", envs=32, actions=actions, learning_rate=0.001), 0)
    learner, model = runs._start_or_resume(run)
    batch = learner.collect_rollout()
    for _ in range(4):  # so that many of that batch's ratios are clipped
        learner.train_iteration(1.0)
    runs._save(learner, model, run)
    policy, (mean, spread) = PPO.load(run.model_path, device="cpu").policy, learner.envs.obs_stats
    inputs, taken = (part.reshape(batch.valid_mask.size, -1) for part in (batch.obs, batch.actions))
    old, advantages = batch.log_probs.ravel(), batch.advantages.ravel()
    asked = torch.tensor(taken if actions == "continuous" else taken[:, 0])
    values, log_probs, entropy = policy.evaluate_actions(torch.tensor(inputs * spread + mean), asked)
    constant = 0.5 * np.log(2 * np.pi) * (actions == "continuous")
    ratios, gains = torch.exp(log_probs + constant - torch.tensor(old)), torch.tensor(advantages)
    (-torch.min(gains * ratios, gains * ratios.clamp(0.9, 1.1)).mean() - 0.3 * entropy.mean()).backward()
    assert 0.05 < ((ratios - 1).abs() > 0.1).float().mean() < 0.99

    minibatch = Minibatch(taken, old, advantages, np.full(len(old), 1 / len(old), "f"))
    learner.actor.backward(
        learner.distribution.loss_grads(learner.actor.forward(inputs), minibatch, 0.1, 0.3)
    )
    layers = [*policy.mlp_extractor.policy_net[::2], policy.action_net]
    expected = np.concatenate([np.vstack([each.weight.grad.T, each.bias.grad]).ravel() for each in layers])
    np.testing.assert_allclose(learner.actor.gradient, expected, atol=1e-4)
    np.testing.assert_allclose(
        learner.critic.forward(inputs) * learner.value_scale, values.detach(), atol=1e-3
    )
    if actions == "continuous":
        np.testing.assert_allclose(learner.distribution.gradient, policy.log_std.grad, atol=1e-4)


def test_advantages_are_stable_baselines3s():
    rng = np.random.default_rng(0)
    rewards, values, not_done = rng.normal(size=(9, 3)), rng.normal(size=(10, 3)), rng.random((9, 3)) < 0.8
    buffer = RolloutBuffer(9, STATION.observation_space, STATION.action_space, "cpu", 0.8, 0.9, 3)
    buffer.rewards[:], buffer.values[:], buffer.episode_starts[1:] = rewards, values[:-1], ~not_done[:-1]
    buffer.compute_returns_and_advantage(torch.tensor(values[-1]), ~not_done[-1])
    np.testing.assert_allclose(
        generalised_advantages(rewards, values, not_done, 0.9, 0.8), buffer.advantages, atol=1e-5
    )


@pytest.mark.parametrize("env_id", ["SwapStation-v0", "SAIRP-v0"])
@pytest.mark.parametrize("averaged", [False, True])
def test_ppos_rewards_are_those_of_the_wrappers(env_id, averaged):
    """A mean is that of the shaped rewards of many envs in the same state."""
    model, count = small(env_id, horizon=6).unwrapped.model, 4000 if averaged else 1
    episodes = GroupedEnvs([model], ObservationView(), recipe("ppo", envs=1, expected_reward=averaged), 0)
    envs, rng = wrappers.shape_reward(vector_env(model, count)), np.random.default_rng(0)
    reward, not_done = np.zeros((1, 1), "f"), np.zeros((1, 1), bool)
    for seed in range(14):
        action, states, rng_states = (
            rng.integers(model.choices)[None],
            *(part[0].copy() for part in episodes.groups[:2]),
        )
        envs.reset(seed=seed * count)
        envs.unwrapped.resume(
            states.repeat(count, axis=0),
            rng.integers(2**63, size=(count, 2)).astype(rng_states.dtype) if averaged else rng_states,
        )
        expected = envs.step(action.repeat(count, axis=0))[1]
        episodes.step(action, reward, not_done)
        assert reward[0, 0] == pytest.approx(
            expected.mean(), abs=4 * expected.std() / count**0.5 + 20 / count * averaged + 1e-4
        )


def own_values(agent, backup):
    """By hour, from backward induction over the policy's own actions."""
    model, later = agent.model, [np.zeros(backup.shape)]
    states = np.repeat(backup.cell_states(), model.levels, axis=0)
    states[:, 1] = np.arange(len(states)) % model.levels
    for states[:, 0] in reversed(range(model.hours)):
        later.insert(0, q_values(backup, states, agent.act(states), later[0]).reshape(backup.shape))
    return later


@pytest.mark.long
@pytest.mark.parametrize(("env_id", "focused"), [("SwapStation-v0", True), ("SAIRP-v0", False)])
def test_labels_are_the_policys_own_exact_advantages(env_id, focused):
    model = small(env_id, horizon=8).unwrapped.model
    agent = dcl.imitate([model], model, ObservationView(), recipe("rollout", **BRIEF["rollout"]), 0)
    blank = Critic(
        Mlp.random([*agent.network.widths[:-1], 1], np.random.default_rng(0)).weights, 0.0, np.zeros(9)
    )
    labels = label_visited_states(agent, blank, LabelSettings(40, 20_000, 3, 8, 0.3, focused), 0)[0]
    backup, firsts = swapgym.solve(model).backup, np.cumsum(model.choices) - model.choices
    later, found, expected = own_values(agent, backup), [], []
    for i, pair in np.argwhere(labels.policy_index != labels.alt_index):
        state, own = labels.states[i : i + 1], agent.act(labels.states[i : i + 1])
        scores = agent.network.forward(features_at(agent.rule.feature_map, model, state))[0]
        allowed = np.split(np.where(model.masks(state)[0], scores, -np.inf), firsts[1:])
        other, entry = (
            np.array([[part.argmax() for part in allowed]]),
            (labels.alt_index[i, pair] >= firsts).sum() - 1,
        )
        other[0, entry] = labels.alt_index[i, pair] - firsts[entry]
        values = [
            q_values(backup, state, model.clip(state, action), later[state[0, 0] + 1])[0]
            for action in (other, own)
        ]
        found.append(labels.advantages[i, pair])
        expected.append(values[0] - values[1])
    assert len(found) > 30 and np.std(expected) > 0.5
    np.testing.assert_allclose(found, expected, atol=0.15, rtol=0.05)


@pytest.mark.parametrize("algorithm", BRIEF)
def test_no_learner_sees_a_solver_and_a_seed_repeats(algorithm, tmp_path, monkeypatch):
    first = swapgym.train(STATION, algorithm, tmp_path / "a", **BRIEF[algorithm])
    report, states = swapgym.evaluate(lambda obs: 0, STATION, 2), MODEL.start_states() - [0, 0, 5, 0]
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "evaluate", lambda *_, **__: report)
        patch.setattr("swapgym.agents.solving.backward_induction", None)
        patch.setattr("swapgym.agents.solving._latest", Memo())
        again = swapgym.train(STATION, algorithm, tmp_path / "b", **BRIEF[algorithm])
    assert np.array_equal(first.agent().act(states), again.agent().act(states))
    assert swapgym.evaluate(first.agent(), STATION, 20) == swapgym.evaluate(again.agent(), STATION, 20)
    used = first.record["processor_seconds"]
    assert first.record["format"] == 3 and len(used) == len(first.record["curve"]) and 0 < used[0] < used[1]


@pytest.mark.parametrize("algorithm", BRIEF)
def test_an_interrupted_run_goes_on(algorithm, tmp_path, monkeypatch):
    note = checkpoints.Checkpoints.note

    def interrupt(self, steps):
        note(self, steps)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoints.Checkpoints, "note", interrupt)
        swapgym.train(STATION, algorithm, tmp_path, **BRIEF[algorithm])
    with pytest.warns(UserWarning, match="checkpoint"):
        record = swapgym.train(STATION, algorithm, tmp_path, **BRIEF[algorithm]).record
    assert [point[0] for point in record["curve"]] == [n * BRIEF[algorithm]["steps"] // 2 for n in (1, 2)]


@pytest.mark.parametrize("algorithm", BRIEF)
def test_a_policy_does_not_see_what_is_hidden(algorithm, tmp_path):
    hidden = ["price_level", "price"]
    run = swapgym.train(wrappers.hide_observations(STATION, hidden), algorithm, tmp_path, **BRIEF[algorithm])
    agent, states = Run(tmp_path).agent(), MODEL.start_states() - [0, 0, 5, 0]
    seen = agent.shown(states) if algorithm == "ppo" else features_at(agent.rule.feature_map, MODEL, states)
    assert run.recipe["hidden"] == hidden and not np.ptp(seen, axis=0).any()


@pytest.mark.parametrize("algorithm", BRIEF)
def test_a_familys_policy_sees_the_factors_of_the_station_that_it_is_scored_on(algorithm, tmp_path):
    family = swapgym.StationFamily(STATION)
    run = swapgym.train(family, algorithm, tmp_path, **BRIEF[algorithm])
    family.stay_at("held-out 2")
    station, agent = family.unwrapped.model, run.agent()
    states, there = station.start_states()[:1], agent.at(station)
    obs = family.reset(options={"state": {"price_level": 0}})[0]
    if algorithm == "ppo":
        np.testing.assert_allclose(there.shown(states)[0], obs, atol=1e-6)
        assert swapgym.evaluate(PPO.load(run.model_path), family, 20) == swapgym.evaluate(agent, family, 20)
    else:
        seen = (
            features_at(there.rule.feature_map, station, states)[0] * agent.obs_stats[1] + agent.obs_stats[0]
        )
        np.testing.assert_allclose(seen[: len(obs)], obs, atol=1e-5)
    assert swapgym.evaluate(agent, station, 20) == swapgym.evaluate(there, family, 20)
    with pytest.raises(swapgym.SwapGymError, match="demand_pmf"):
        swapgym.evaluate(agent, station.replace(demand_pmf=[0.5, 0.5]), 2)


def test_a_runs_critic_is_read_without_its_shaping_when_it_draws_its_actions_too(tmp_path):
    """Its last layer is cleared, so all that is left is the potential."""
    agent = swapgym.train(STATION, "ppo", tmp_path, **BRIEF["ppo"]).agent()
    agent.policy.given.policy.value_net.weight.data.zero_()
    for deterministic in (True, False):
        critic = swapgym.diagnose(agent, STATION, 20, deterministic=deterministic).critic
        assert critic.estimates.std() > 0.1 and critic.correlation > 0.5


def test_a_change_that_only_the_first_edition_knows_selects_it(tmp_path):
    with pytest.warns(UserWarning, match="has no temperature, so this run uses the legacy recipe"):
        run = swapgym.train(STATION, "rollout", tmp_path / "a", temperature=0.1, **BRIEF["rollout"])
    assert json.loads((tmp_path / "a/run.json").read_text())["format"] == 1
    assert type(run.agent()).__name__ == "Classifier"
    with pytest.raises(swapgym.ConfigError, match="edition 2"):
        swapgym.train(STATION, "ppo", tmp_path / "b", group=4, target_kl=0.1)
    with pytest.raises(swapgym.ConfigError, match="only ppo and rollout"):
        swapgym.train(swapgym.StationFamily(STATION), "a2c", tmp_path / "b")


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"target_kl": 0.1, "gamma": 0.9}, "target_kl"),
        ({"target_kl": 0.1, "reward_scale": 2}, "reward_scale or target_kl"),
        ({"options": {"learning_rate": 0.01, "vf_coef": 1}}, "vf_coef"),
    ],
)
def test_the_warning_names_the_settings_that_select_the_legacy_recipe(changes, named, tmp_path):
    with (
        warnings.catch_warnings(action="error", category=UserWarning),
        pytest.raises(UserWarning, match=f"ppo has no {named}, so .* edition=1"),
    ):
        swapgym.train(STATION, "ppo", tmp_path, **changes)
    assert not any(tmp_path.iterdir())


def test_a_suite_warns_of_a_setting_that_selects_the_legacy_recipe(tmp_path):
    task = '[[tasks]]\nenv = "SwapStation-v0"\nagents = [{ algorithm = "ppo", reward_scale = 2 }]\n'
    (tmp_path / "mine.toml").write_text(f'format = 2\nname = "mine"\nseeds = [0]\n{task}')
    with pytest.warns(UserWarning, match="ppo has no reward_scale"):
        load_suite(tmp_path / "mine.toml")


def test_there_is_no_warning_unless_a_setting_selects_the_legacy_recipe(tmp_path):
    brief = {"steps": 64, "envs": 4, "n_steps": 16, "batch_size": 64, "reward_scale": 2}
    with warnings.catch_warnings(action="error", category=UserWarning):
        asked_for = swapgym.train(STATION, "ppo", tmp_path / "a", edition=1, **brief)
        assert swapgym.train(STATION, "ppo", tmp_path / "a", **brief).record == asked_for.record
        swapgym.train(STATION, "a2c", tmp_path / "b", steps=64, envs=4, reward_scale=2)
        with pytest.raises(swapgym.ConfigError, match="did you mean 'gamma'"):
            swapgym.train(STATION, "ppo", tmp_path / "c", gama=0.9)
