import json
from itertools import product
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
from stable_baselines3 import PPO

import swapgym
from support import DATA, SWAP_IDS, small
from swapgym.baselines.learning.hyperparams import ALGORITHMS
from swapgym.baselines.learning.sb3 import training

TINY = gym.make("SwapStation-v0", scenario="tiny")
BRIEF = {
    "rollout": {"steps": 200, "rounds": 2, "paths": 4, "updates": 10},
    **dict.fromkeys(("ppo", "maskable-ppo", "a2c"), {"steps": 256, "envs": 8, "n_steps": 512}),  # noqa: RUF024
    **dict.fromkeys(("dqn", "sac"), {"steps": 128, "envs": 8, "learning_starts": 64}),  # noqa: RUF024
}


def gap(policy, env=TINY):
    return swapgym.evaluate(policy, env, exact=True).gap


@pytest.fixture(autouse=True)
def few_checkpoints(monkeypatch):
    monkeypatch.setattr(training, "CURVE_POINTS", 2)


@pytest.mark.long
@pytest.mark.parametrize(
    ("env_id", "algorithm"),
    [*product(SWAP_IDS, ALGORITHMS), ("ChargingHub-v0", "ppo"), ("HydrogenSiting-v0", "maskable-ppo")],
)
def test_every_recipe_trains_and_its_run_is_scored(env_id, algorithm, tmp_path):
    env = small(env_id, **{"horizon": 6} if env_id in SWAP_IDS else {})
    swapgym.train(env, algorithm, tmp_path, **BRIEF[algorithm])
    run = swapgym.Run(tmp_path)
    assert run.record["finished"] and "torch" in run.record["versions"] and (tmp_path / "curve.png").exists()
    assert run.record["curve"][-1][1] == pytest.approx(gap(run.agent(), env), rel=0.5, abs=0.1)


@pytest.mark.long
@pytest.mark.parametrize(
    ("algorithm", "changes", "most"),
    [
        ("ppo", {"steps": 150_000, "envs": 128, "edition": 1}, 0.1),
        ("rollout", {"steps": 12_000, "rounds": 3, "updates": 400, "edition": 1}, 0.02),
        ("ppo", {"steps": 400_000, "envs": 256}, 0.04),
        ("rollout", {"steps": 12_000, "rounds": 4, "updates": 200, "paths": 32}, 0.02),
    ],
)
def test_a_recipe_really_learns(algorithm, changes, most, tmp_path):
    learnt = gap(swapgym.train(TINY, algorithm, tmp_path, **changes).agent())
    assert learnt < most < gap(swapgym.make_baselines(TINY, "charge-now")["charge-now"])


def test_plain_ppo_runs_with_no_wrapper_and_the_callback_logs_its_gap(env_id):
    callback = training.GapCallback(small(env_id), every=64, episodes=20)
    PPO("MlpPolicy", gym.make(env_id), n_steps=64, n_epochs=1).learn(64)
    model = PPO("MlpPolicy", small(env_id), n_steps=64, n_epochs=1).learn(128, callback)
    assert [steps for steps, _ in callback.curve] == [64, 128, 128]
    assert model.logger.name_to_value["swapgym/gap"] == callback.curve[-1][1].gap > 0


@pytest.mark.long
def test_an_interrupted_run_resumes_and_benchmark_scores_it(cli, monkeypatch):
    line = "train --scenario tiny --algo MaskablePPO --steps 8192 --recipe envs=32 --out run"
    step = training._Checkpoints._on_step

    def interrupt(self):
        if self.num_timesteps == 2048 + 32:
            raise KeyboardInterrupt
        return step(self)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(training._Checkpoints, "_on_step", interrupt)
        swapgym.train(TINY, "maskable-ppo", "run", steps=8192, envs=32)
    assert not swapgym.Run("run").record["finished"]
    cli(line)
    assert swapgym.Run("run").record["resumed_at"] == [2080]
    steps = [point[0] for point in swapgym.Run("run").record["curve"]]
    assert steps[0] == 2080 and 8192 <= steps[-1] < 8192 + 2080
    rows = {row["policy"]: row for row in json.loads(cli("benchmark --policy run --exact --json"))["results"]}
    assert rows["run"]["gap"] == pytest.approx(gap(swapgym.Run("run").agent()))
    assert "another seed" in cli(f"{line} --seed 1", fails=True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train --algo pop", "did you mean 'ppo'"),
        ("train --recipe gama=0.9", "did you mean 'gamma'"),
        ("train --recipe gamma=high", "gamma"),
        ("train --algo sac --recipe actions=flat", "continuous"),
        ("train SwapNetwork-v0 --algo dqn", "past the limit"),
        ("train SwapNetwork-v0 --algo rollout --recipe edition=1", "use ppo"),
        ("train --algo rollout --recipe hidden=stok", "did you mean 'stock'"),
        ("train SAIRP-v0 --recipe family=true", "SwapStation-v0"),
    ],
)
def test_bad_training_is_refused_before_a_folder_is_made(cli, line, message):
    assert message in cli(line, fails=True) and not Path("runs").exists()


@pytest.mark.long
@pytest.mark.parametrize("one_by_one", [False, True])
def test_a_minari_data_set_replays_in_the_env_that_it_recovers(env_id, one_by_one, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    agent = swapgym.solve(env := small(env_id))
    swapgym.export_minari(
        (lambda obs: agent.predict(obs)[0]) if one_by_one else agent, env, "demo/b-v0", 3, seed=7
    )
    dataset = minari.load_dataset("demo/b-v0")
    env = dataset.recover_environment()
    assert dataset.total_episodes == 3
    for seed, episode in enumerate(dataset.iterate_episodes(), 7):
        assert np.array_equal(env.reset(seed=seed)[0], episode.observations[0])
        assert np.array_equal(agent.predict(episode.observations[:-1])[0], episode.actions)
        assert [env.step(action)[1] for action in episode.actions] == list(episode.rewards)
        assert episode.terminations[-1]


@pytest.mark.long
@pytest.mark.parametrize("horizon", [24, None])
def test_a_data_set_holds_the_chosen_actions_and_exact_reference_scores(tmp_path, monkeypatch, horizon):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gym.make("SwapStation-v0", scenario="tiny", horizon=horizon)
    for name, policy in (("plain", lambda obs: 3), ("batched", swapgym.batched(lambda obs: [3] * len(obs)))):
        data = swapgym.export_minari(policy, env, f"{name}-v0", episodes=1)
        assert (data[0].actions == 3).all()
    hours, view = len(data[0].actions), swapgym.tabular(env)
    moves, rewards = np.zeros((view.n_states, view.n_states)), np.zeros(view.n_states)
    for state in range(view.n_states):
        for probability, after, reward, _ in (row for rows in view.P[state].values() for row in rows):
            moves[state, after] += probability / view.n_actions
            rewards[state] += probability * reward / view.n_actions
    mass, expected = view.initial_state_distrib, 0.0
    for _ in range(hours):
        mass, expected = mass @ moves, expected + mass @ rewards
    assert data.storage.metadata["ref_min_score"] == pytest.approx(expected)


def test_export_never_overwrites(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    line = "export --scenario tiny --policy charge-now --episodes 2 --dataset a-v0"
    assert "48 steps" in cli(line) and "exists already" in cli(line, fails=True)
    assert "looks like" in cli("export --scenario tiny --dataset 'no good'", fails=True)


def test_a_run_of_format_1_still_opens():
    run = swapgym.Run(DATA / "runs" / "format1")
    assert gap(run.agent()) == pytest.approx(run.record["curve"][-1][1], rel=0.2)
