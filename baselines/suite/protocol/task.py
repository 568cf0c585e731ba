"""`swapgym.Task`: one training run on one task, with its envs, its budget and its learning curve."""

import inspect
import math
import os
import pickle
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast
from weakref import WeakSet

import gymnasium as gym
import numpy as np
import psutil
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv

from swapgym.agents.solving import check_size, naive_rule
from swapgym.envs.core.metering import Access, Meter, running_meter, unmetered
from swapgym.envs.core.seed_ranges import TUNING_SEED
from swapgym.envs.core.totals import Levels
from swapgym.envs.errors import BudgetExceededError, SwapGymError
from swapgym.envs.utils import validators
from swapgym.envs.utils.files import StrPath
from swapgym.envs.utils.toml_json import Document
from swapgym.envs.utils.watchdog import process_tree
from swapgym.evaluation import sb3_models
from swapgym.evaluation.evaluate import evaluate
from swapgym.evaluation.report import Report, with_score
from swapgym.evaluation.user_policy import PolicyLike
from swapgym.evaluation.wrapper_effects import block_env_access
from swapgym.wrappers.inspection.unwrapping import EnvLike, model_of
from swapgym.wrappers.inspection.wrapper_chain import is_remote_container, unwrap_chain

from ..definition import LEADERBOARD_SUITE, job_on_env, job_on_task, limit_fields
from ..job_spec import CHECKPOINT_PERCENTS, Job
from . import scoring
from .saved_policies import pickled
from .sb3_budget import RolloutStopper, model_without_workers

if TYPE_CHECKING:
    from stable_baselines3.common.callbacks import BaseCallback

    from swapgym.wrappers.sb3 import SB3VecEnv

Env = TypeVar("Env", gym.Env, VectorEnv)
Train = Callable[..., PolicyLike | None]

CHECKPOINT_EPISODES = 100
_UNBUDGETED_CHECKPOINTS = [digit * 10**power for power in range(3, 12) for digit in (1, 2, 5)]


class Checkpoint(NamedTuple):
    """A point of a learning curve: `steps`, `seconds`, `gap`, `score`, `mean_return` and `regret`.

    `seconds` is the CPU time of training, including subprocesses and excluding scoring.
    """

    steps: int
    seconds: float
    gap: float
    score: float | None
    mean_return: float
    regret: float | None


def _processor_seconds() -> float:
    """The processor time of this process and of all its descendants, whether or not they have ended."""
    total = 0.0
    for process in process_tree(psutil.Process()):
        with suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])  # user and system, and the same of ended children
    return total


def _takes_task(train: Train, hyperparameters: Mapping[str, object]) -> bool:
    """Whether `train` is `train(task)`, and not `train(env, seed)`."""
    parameters = inspect.signature(train).parameters.values()
    free = [
        each for each in parameters if each.kind <= each.VAR_POSITIONAL and each.name not in hyperparameters
    ]
    if len(free) < 2:
        return bool(free) and free[0].kind != free[0].VAR_POSITIONAL
    is_named = free[0].name == "task" or free[0].annotation in (Task, "Task", "swapgym.Task")
    return is_named and free[1].default is not free[1].empty


class Task:
    """One training run on one benchmark task. It makes the envs, counts their steps, and scores checkpoints.

    Args:
        task (str | EnvLike): the name of a task in `suite`, or an env to use as the task. `suite` is the name
            of a built-in suite, or the path of a suite file.
        seed: the run's seed. Each seed trains on different episodes, and none of them is used for scoring.
        validation: whether to use the task's validation variant, which is for tuning hyperparameters.
        budget: the most env steps that training may take. None keeps the suite's budget.
        regret: whether to sum the regret of every training step, which slows the envs.
        at_most, at_least: limits, as for `solve`. A checkpoint's `gap` is then its report's `penalised_gap`.

    Attributes:
        budget: the most env steps, or None for no limit. A step past the budget raises `BudgetExceededError`.
        hidden: the names of the observation's entries that the task replaces by 0.
        limits: the task's `at_most` and `at_least`, as keywords for `wrappers.safety_cost`.
        curve: a `Checkpoint` for each policy that was reported or scored.

    Examples:
        >>> import gymnasium as gym, swapgym
        >>> task = swapgym.Task(gym.make("SwapStation-v0", scenario="tiny"), budget=1000)
        >>> envs = task.vector_env(10)
        >>> obs, info = envs.reset(seed=task.seed)
        >>> _ = envs.step(envs.action_space.sample())
        >>> report = task.report(lambda obs: 3)
        >>> task.steps, task.remaining, task.access, round(report.gap, 1)
        (10, 990, 'model-free', 0.2)
    """

    def __init__(
        self,
        task: str | EnvLike | Job,
        seed: int = 0,
        *,
        suite: StrPath = LEADERBOARD_SUITE,
        validation: bool = False,
        budget: int | None = None,
        regret: bool = False,
        at_most: Levels = None,
        at_least: Levels = None,
    ) -> None:
        if running_meter():
            raise SwapGymError(
                "another task's steps would not count in this run; use the task that train was given"
            )
        with unmetered():
            if isinstance(task, Job):
                job, self._model = task, task.model_class().from_scenario(**task.config)
            else:
                job, self._model = (
                    job_on_task(suite, task, validation) if isinstance(task, str) else job_on_env(task)
                )
                budget = job.budget if budget is None else validators.as_int("budget", budget, 1, 10**15)
                seed = validators.as_int("seed", seed, high=2**31 - 1)
                job = replace(job, seed=seed, budget=budget, regret=regret, validation=validation)
                given = {"at_most": at_most, "at_least": at_least, "family": job.family}
                job = replace(job, limits=job.limits | limit_fields(given, self._model))
        if job.regret:
            if job.family:
                raise SwapGymError("regret is to one optimum, and each station of a family has its own")
            if job.limits:
                raise SwapGymError("regret is to the optimum without limits, so a task with limits has none")
            check_size(self._model)
        self._job, self.name, self.seed, self.budget = job, job.task, job.seed or 0, job.budget
        self.hidden, self.limits = tuple(job.hidden), deepcopy(job.limits)
        offset = int(np.random.default_rng([self.seed, job.validation]).integers(2**62, 2**63))
        self.meter = Meter.create(job.budget, offset * job.disjoint_paths, job.regret, bool(job.hidden))
        self.meter.lets_step_pass = RolloutStopper()
        self.curve: list[Checkpoint] = []
        marks = [job.budget * percent // 100 for percent in CHECKPOINT_PERCENTS] if job.budget else []
        self._marks = sorted({*job.report_at, *(marks or _UNBUDGETED_CHECKPOINTS)})
        self._asked_at = self._stride = self._covered = 0
        self._envs, self._latest_env = WeakSet[gym.Env | VectorEnv](), cast(gym.Env | None, None)
        self._reported: tuple[PolicyLike, bytes | None] | None = None
        self._train: Train | None = None
        self._naive: dict[str | None, Report] = {}
        self._caveats: list[str] = []
        self._process = os.getpid()
        self.restart_clocks()

    def restart_clocks(self) -> None:
        """Count training time from now."""
        self._processor_start, self._wall_start = _processor_seconds(), time.perf_counter()

    @property
    def wall_seconds(self) -> float:
        """The wall-clock time of training so far, without scoring."""
        return time.perf_counter() - self._wall_start

    @contextmanager
    def _off_the_clock(self) -> Iterator[None]:
        """The block costs no steps, no access and no training time."""
        processor, wall = _processor_seconds(), time.perf_counter()
        try:
            with unmetered():
                yield
        finally:
            self._processor_start += _processor_seconds() - processor
            self._wall_start += time.perf_counter() - wall

    def __repr__(self) -> str:
        return f"<Task {self.name!r}, seed {self.seed}: {self.steps:,} steps of {self.budget or math.inf:,}>"

    def __getstate__(self) -> dict[str, object]:
        """A copy, as in a worker, makes envs whose steps count. It holds no envs or policies."""
        return vars(self) | {"_envs": set(), "_latest_env": None, "_reported": None, "_train": None}

    @property
    def steps(self) -> int:
        """The number of env steps so far, over all processes. A vector env's autoreset does not count."""
        return self.meter.steps

    @property
    def remaining(self) -> int:
        """The number of steps left in the budget, or `2**62` if there is no budget."""
        return self.budget - self.steps if self.budget else 2**62

    @property
    def access(self) -> Access:
        """What training has used so far: "model-free", "simulator" or "model"."""
        return self.meter.access()[0]

    @property
    def regret(self) -> float | None:
        """The cumulative regret of training, `sum_t (V*(s_t) - Q*(s_t, a_t))`, or None if not recorded."""
        return self.meter.regret

    def _handed_out(self, env: Env) -> Env:
        vars(env.unwrapped)["_meter"] = self.meter
        self._envs.add(env)
        return env

    def env(self) -> gym.Env:
        """Return a new single env of the task."""
        self._latest_env = self._handed_out(scoring.single_env(self._job, self._model))
        return self._latest_env

    def vector_env(self, num_envs: int, autoreset_mode: AutoresetMode | str = "next-step") -> VectorEnv:
        """Return a new Gymnasium vector env of the task."""
        return self._handed_out(scoring.native_vector_env(self._job, self._model, num_envs, autoreset_mode))

    def sb3_env(self, num_envs: int, *wrappers: Callable[[VectorEnv], VectorEnv]) -> "SB3VecEnv":
        """Return a new Stable-Baselines3 `VecEnv` of the task.

        `wrappers` are functions such as `swapgym.wrappers.continuous_actions`.
        """
        from swapgym.wrappers.sb3 import SB3VecEnv

        envs = self.vector_env(num_envs)
        for wrapper in wrappers:
            envs = wrapper(envs)
        return SB3VecEnv(envs, full_info=False)

    def sb3_callback(self, deterministic: bool = True) -> "BaseCallback":
        """Return a callback for Stable-Baselines3's `learn`, which reports the model at each checkpoint."""
        from stable_baselines3.common.callbacks import ConvertCallback

        def on_step(variables: Document, _: Document) -> bool:
            model = variables["self"]
            if self.due:
                self.report((partial(model.predict, deterministic=deterministic), model.env))
            # A step past the budget would kill workers.
            return self.remaining >= model.n_envs or not is_remote_container(unwrap_chain(model.env).base_env)

        return ConvertCallback(on_step)

    @property
    def due(self) -> bool:
        """Whether to call `report` now. Read it once in each iteration of your training loop.

        It is True if one more iteration, as long as the last, would pass a checkpoint of the learning curve.
        """
        if (steps := self.steps) > self._asked_at:
            self._asked_at, self._stride = steps, steps - self._asked_at
        return any(self._covered < mark <= self._reach() for mark in self._marks)

    def _reach(self) -> int:
        return self.steps + max(self._stride - 1, self.steps // 100)

    @contextmanager
    def _scoring(self, policy: PolicyLike, station: str | None) -> Iterator[tuple[PolicyLike, EnvLike]]:
        """The arguments for `evaluate`."""
        if os.getpid() != self._process:
            raise SwapGymError("report and score policies in the process that made the task")
        with self._off_the_clock(), sb3_models.seeded_torch(0), ExitStack() as stack:
            env = self._latest_env  # which the policy may look at
            if env is None or not (self._job.family or model_of(env) is self._model):
                env = scoring.single_env(self._job, self._model)
            arguments = stack.enter_context(scoring.scoring_pair(self._job, policy, env, station))
            if not isinstance(policy, tuple) and not sb3_models.is_model(policy):
                for other in set(self._envs) - {arguments[1]}:  # the policy would read a state of training
                    stack.enter_context(block_env_access(other))
            try:
                yield arguments
            except ResetNeeded as error:
                raise SwapGymError(
                    "the policy looks at an env on which it is not scored; give the pair (policy, that env)"
                ) from error
            except (TypeError, ValueError, LookupError, RuntimeError) as error:
                if isinstance(error, SwapGymError) or isinstance(policy, tuple):
                    raise
                raise SwapGymError(
                    f"the policy raised {error!r:.200} on the task's own env. If it needs wrappers, "
                    "give the pair (policy, wrapped_env), and if it takes batches, use swapgym.batched"
                ) from error

    def _naive_report(self, env: EnvLike, station: str | None) -> Report:
        if station not in self._naive:
            self._naive[station] = scoring.naive_report(self._job, model_of(env))
        return self._naive[station]

    def _add_to_curve(self, report: Report) -> None:
        figures = (report.penalised_gap, report.score, report.mean_return, self.regret)
        point = Checkpoint(self.steps, round(_processor_seconds() - self._processor_start, 2), *figures)
        self.curve = [*(earlier for earlier in self.curve if earlier.steps < point.steps), point]

    def report(self, policy: PolicyLike, *, exact: bool = False) -> Report:
        """Add a policy to the learning curve, and return its `Report`.

        If training exceeds the budget, the last reported policy is the one that is scored.

        The gap is estimated from 100 episodes, unless `exact` is True. On a station family, it is measured on
        the first test station. You may log the gap, but must not use it to choose a policy.
        """
        station = scoring.test_stations(self._job, self._model)[0]
        with self._scoring(policy, station) as (scored, env):
            report = evaluate(
                scored,
                env,
                CHECKPOINT_EPISODES,
                TUNING_SEED,
                exact=exact,
                check=False,
                progress=False,
                **self._job.limits,
            )
            report = with_score(report, self._naive_report(env, station), naive_rule(self._model))
        self._reported, self._covered = (policy, self.pickled(policy)), self._reach()
        self._add_to_curve(report)
        return report

    def pickled(self, policy: PolicyLike) -> bytes | None:
        """The policy as it is now, or None if it cannot be pickled."""
        with self._off_the_clock(), suppress(Exception):
            return pickled(policy, self._train)
        return None

    def _last_reported(self) -> PolicyLike | None:
        """The last reported policy as it was then, or as it is now if it cannot be pickled."""
        policy, snapshot = self._reported or (None, None)
        with unmetered(), suppress(Exception):
            return pickle.loads(snapshot) if snapshot else policy
        return policy

    def trained(self, train: Train, /, **hyperparameters: object) -> PolicyLike:
        """Call `train(task)` or `train(env, seed)` with any `hyperparameters`, and return the trained policy.

        If `train` returns None or exceeds the budget, the result is the last policy that it reported.
        """
        if self._train:
            raise SwapGymError("a task is one run, and this one has trained already; make a new Task")
        self._train = train
        try:
            with self.meter.running():
                arguments = (self,) if _takes_task(train, hyperparameters) else (self.env(), self.seed)
                policy = train(*arguments, **hyperparameters)
        except Exception as error:  # a worker's or a compiler's error may stand for the budget's
            if not self.meter.refused:
                raise
            if (policy := self._last_reported()) is not None:
                last = f"its last reported policy, of step {self.curve[-1].steps:,}"
                self._caveats.append(f"training passed the budget, so {last}, was scored")
            elif (policy := model_without_workers(error, self.sb3_env)) is not None:
                self._caveats.append("its workers passed the budget, so it was scored without their wrappers")
            else:
                raise BudgetExceededError(
                    f"training passed the budget of {self.budget:,} env steps, and had reported no policy. "
                    "Stop while task.remaining allows, or call task.report(policy) on the way"
                ) from error
        if policy is None and (policy := self._last_reported()) is None:
            raise SwapGymError("train returned None and reported no policy; return the policy")
        for caveat in self._caveats:
            warnings.warn(caveat, stacklevel=3)
        return policy

    def score(self, policy: PolicyLike) -> Report:
        """Score the final policy as a suite does, and return its `Report`.

        On a station family, the report is for the first test station.
        """
        return self._score(policy, scoring.test_stations(self._job, self._model)[0], True)[0]

    def _score(self, policy: PolicyLike, station: str | None, ends_curve: bool) -> tuple[Report, Document]:
        with self._scoring(policy, station) as (scored, env):
            report, caveats = scoring.final_report(self._job, scored, env, bool(self._job.algorithm))
            naive = self._naive_report(env, station)
        report = with_score(report, naive, naive_rule(self._model))
        report = replace(report, caveats=(*report.caveats, *self._caveats))
        if ends_curve:
            self._add_to_curve(report)
        return report, scoring.result_fields(report, naive, self._model, caveats)

    def result_fields(self, policy: PolicyLike) -> dict[str | None, Document]:
        """For a suite: score the final policy, and give its result's fields for each test station."""
        stations = scoring.test_stations(self._job, self._model)
        return {name: self._score(policy, name, name == stations[0])[1] for name in stations}

    def run(self, train: Train, /, **hyperparameters: object) -> Report:
        """Train and score as a suite does, and return the `Report`. It calls `trained`, and then `score`.

        Every swapgym env that is made during training counts towards the budget, however it is made.
        """
        return self.score(self.trained(train, **hyperparameters))
