"""`swapgym watch` shows the episode of a plain loop, beside the optimum's."""

import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

import swapgym
from swapgym.envs.utils.drawing.canvas import Canvas
from swapgym.evaluation.diagnosis.animation import side_by_side, trajectory_of


def test_its_figures_are_those_of_a_plain_loop(cli):
    env = gym.make("SwapStation-v0", scenario="tiny", render_mode="rgb_array")
    best, returns, frames = swapgym.solve(env), [], []
    for policy in (lambda obs: best.predict(obs)[0], lambda obs: 3):
        obs, rewards, regret = env.reset(seed=4)[0], 0, 0
        for _ in range(24):
            q = best.q_values(obs)
            obs, reward, *_ = env.step(policy(obs))
            rewards, regret = rewards + reward, regret + q.max() - q[env.unwrapped.last_action[0]]
            frames.append(env.render())
        returns.append(rewards)
    Path("mine.py").write_text("def policy(obs): return 3")
    printed = cli("watch --scenario tiny --policy mine.py --seed 4 --out a.gif")
    figures = [float(found) for found in re.findall(r"-?\d+\.\d\d", printed)]
    assert figures == pytest.approx([*returns[::-1], regret], abs=0.006)
    gif = Image.open("a.gif")
    gif.seek(24)
    last = np.asarray(gif.convert("RGB"))[64:464].astype(int)
    assert gif.n_frames == 25 and (last[0, 0] == 255).all()
    assert np.abs(last[:, :640] - frames[-1]).mean() < 2 and np.abs(last[:, 652:] - frames[23]).mean() < 2


def test_each_frame_has_the_cost_regret_and_scene_of_its_own_step(monkeypatch):
    env = gym.make("SwapStation-v0", scenario="tiny", render_mode="rgb_array")
    played, written, draw = trajectory_of(lambda obs: 3, env, 12, 4), [], Canvas.text
    monkeypatch.setattr(
        Canvas, "text", lambda *args, **kwargs: written.append(args[2]) or draw(*args, **kwargs)
    )
    frames, cost = side_by_side(env.unwrapped.model, [("a", played), ("b", played)], np.arange(1.0, 13)), 0
    env.reset(seed=4)
    for step, frame in enumerate(frames):
        assert f"Cost so far {cost:.2f}" in written
        assert f"Regret of the last action {step:.2f}, total so far {step * (step + 1) / 2:.2f}" in written
        assert np.array_equal(np.asarray(frame)[64:464, :640], env.render())
        written.clear()
        cost -= env.step(3)[1]
    assert step == 12


def test_hours_are_not_steps(cli):
    assert "in 4 steps" in cli(
        "watch --scenario tiny --set step_minutes=30 --policy random --hours 2 --out a.gif"
    )


def test_the_frame_limit_counts_only_the_steps_of_the_episode(cli, monkeypatch):
    monkeypatch.setattr("swapgym.evaluation.diagnosis.animation.MAX_FRAMES", 4)
    options = "--scenario tiny --set step_minutes=30 --set horizon=2 --policy random"
    assert "in 4 steps" in cli(f"watch {options} --hours 9 --out a.gif")


def test_an_episode_that_ends_early_keeps_its_last_scene():
    env = gym.make("SAIRP-v0", scenario="tiny", degradation=0.15)
    played = trajectory_of(lambda obs: [8 * (env.unwrapped.decode(obs)["full"] < 4), 0], env, 24, 0)
    model, steps = env.unwrapped.model, len(played.steps)
    assert (
        steps < 24
        and played.steps[-1].counts["worn_out"]
        and played.scene(model, 24) == played.scene(model, steps)
    )


@pytest.mark.long
def test_with_no_optimum_the_best_known_policy_plays(cli):
    printed = cli("watch SwapNetwork-v0 --set horizon=3 --policy random --out a.gif")
    assert "best known policy" in printed and "regret" not in printed and Image.open("a.gif").n_frames == 4


def test_what_cannot_be_shown_is_refused(cli):
    assert "give --out" in cli("watch --policy random", fails=True)
    assert "name it a.gif" in cli("watch --policy random --out a.mp4", fails=True)
    assert "lower --hours" in cli(
        "watch --policy random --set horizon=2000 --hours 2000 --out a.gif", fails=True
    )
