"""Tune the single-file DQN with Optuna on a task's validation variant, and then train it on the task."""

import optuna
from common import options
from single_file_dqn import score, train

import swapgym

TRIALS = 8
args = options(__doc__, 100_000)


def objective(trial: optuna.Trial) -> float:
    task = swapgym.Task("everyday", seed=100, validation=True, budget=args.steps)
    learning_rate = trial.suggest_float("learning_rate", 3e-4, 1e-2, log=True)
    gamma = 1 - trial.suggest_float("one_less_gamma", 0.005, 0.1, log=True)
    return task.run(train, learning_rate=learning_rate, gamma=gamma).gap


study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0, n_startup_trials=4))
study.optimize(objective, TRIALS)
best = {"learning_rate": study.best_params["learning_rate"], "gamma": 1 - study.best_params["one_less_gamma"]}
flags = " ".join(f"--param {name}={value:.4g}" for name, value in best.items())
print(f"for the suite: swapgym suite core-v3 --train single_file_dqn.py:train {flags} --tried {TRIALS}")
score(swapgym.Task("everyday", budget=args.steps), args, **best)
