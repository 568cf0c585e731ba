"""Train with the RL Baselines3 Zoo's own command and rl_zoo.yml, then score the folder that it leaves."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import torch
from common import ENV_ID, check, options, play_sb3
from rl_zoo3 import ALGOS, create_test_env, get_saved_hyperparams

import swapgym


def train(steps: int, logs: str) -> Path:
    command = [sys.executable, "-m", "rl_zoo3.train", "--algo", "ppo", "--env", ENV_ID]
    command += ["--gym-packages", "swapgym", "--conf-file", str(Path(__file__).with_suffix(".yml"))]
    command += ["--n-timesteps", str(steps), "--log-folder", logs, "--seed", "0", "--eval-freq", "-1"]
    subprocess.run([*command, "--device", "cpu", "--num-threads", "1", "--verbose", "0"], check=True)
    return Path(logs, "ppo", f"{ENV_ID}_1")


def check_with_the_zoos_loader(report: swapgym.Report, folder: Path) -> None:
    settings, statistics = get_saved_hyperparams(str(folder / ENV_ID), test_mode=True)
    del settings["env_wrapper"]  # they change only the reward, and a report counts the env's own
    env = create_test_env(ENV_ID, stats_path=statistics, should_render=False, hyperparams=settings)
    check(report, partial(play_sb3, ALGOS["ppo"].load(folder / f"{ENV_ID}.zip", device="cpu"), env))


def main() -> None:
    args = options(__doc__, steps=150_000)
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as logs:
        folder = train(args.steps, logs)
        model, env = swapgym.ZooRun(folder).policy()  # as `swapgym benchmark --policy FOLDER` does
        report = swapgym.evaluate(model, env, episodes=args.episodes, seed=0)
        print(report)
        if args.check:
            check_with_the_zoos_loader(report, folder)


if __name__ == "__main__":
    main()
