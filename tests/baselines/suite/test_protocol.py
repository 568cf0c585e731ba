"""`swapgym.Task`: the count of steps, the budget, access, sample paths and checkpoints."""

import copy
import json
import pickle
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import swapgym
from swapgym import wrappers
from swapgym.baselines.suite.definition import load_suite
from swapgym.baselines.suite.measuring import train_and_evaluate

HOURS = 24


def tiny(**changes):
    return gym.make("SwapStation-v0", scenario="tiny", **changes)


def new_task(budget=10_000, **options):
    return swapgym.Task(tiny(), budget=budget, **options)


def suite_task(tmp_path, seed=0, budget=10_000, **keys):
    task = {"name": "t", "env": "SwapStation-v0", "scenario": "tiny", "agents": ["charge-now"], **keys}
    suite = {"format": 3, "name": "s", "budget": budget, "episodes": 20, "tasks": [task]}
    (tmp_path / "s.json").write_text(json.dumps(suite))
    return swapgym.Task("t", seed, suite=tmp_path / "s.json")


def arrivals(env, seed=None, steps=HOURS, action=3):
    env.reset(seed=seed)
    return tuple(env.step(action)[4]["arrivals"] for _ in range(steps))


def step_all(envs, times, seed=None):
    envs.reset(seed=seed)
    return [envs.step(np.ones(envs.num_envs, int)) for _ in range(times)]


def test_every_step_counts_in_envs_copies_and_vector_envs():
    task = new_task()
    arrivals(env := task.env(), 0, 5)
    arrivals(copy.deepcopy(env), 1, 7)
    arrivals(pickle.loads(pickle.dumps(env)), 2, 11)
    assert task.steps == 23
    step_all(task.vector_env(3), HOURS + 2)  # one of these calls only resets
    step_all(gym.vector.SyncVectorEnv([task.env] * 3), HOURS + 2)
    step_all(task.vector_env(3, "same-step"), HOURS + 1)
    assert (task.steps, task.remaining, task.access) == (23 + 9 * (HOURS + 1), 9752, "model-free")
    arrivals(tiny(), 0)  # outside `run`, another env has nothing to do with the task
    assert task.steps == 248


@pytest.mark.long
@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_steps_count_in_subprocesses_however_the_env_was_made(context):
    def train(task):
        makers = [task.env, partial(gym.make, "swapgym:SwapStation-v0", scenario="tiny")]
        envs = gym.vector.AsyncVectorEnv(makers, context=context)
        step_all(envs, 20, task.seed)
        envs.close()
        step_all(gym.make_vec("SwapStation-v0", 5, scenario="tiny"), 2)
        return lambda obs: 3

    (task := new_task()).trained(train)
    assert (task.steps, task.access) == (50, "model-free")


def test_a_step_past_the_budget_raises_and_the_last_reported_policy_is_scored():
    task = new_task(30)

    def train(task):
        env, choice = task.env(), [3]
        arrivals(env, 0)
        task.report(lambda obs: choice[0])
        choice[0] = 0
        arrivals(env)

    with pytest.warns(UserWarning, match="last reported policy, of step 24"):
        report = task.run(train)
    with pytest.raises(swapgym.SwapGymError, match="make a new Task"):
        task.run(train)
    assert task.steps == 30 and report.gap == swapgym.evaluate(lambda obs: 3, tiny()).gap
    assert "passed the budget" in report.caveats[-1]
    with pytest.raises(swapgym.BudgetExceededError, match="budget of 30 env steps"):
        arrivals(task.env())
    with pytest.raises(swapgym.BudgetExceededError, match="reported no policy"):
        new_task(30).run(lambda task: step_all(task.vector_env(4), 8))
    with pytest.raises(ZeroDivisionError):  # an error within the budget is the user's own
        new_task(30).run(lambda task: task.report(lambda obs: 3).gap / 0)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["single", "dummy", "native", "dqn", "workers", "workers with callback"])
def test_stable_baselines_may_round_up_to_a_whole_rollout(kind):
    from stable_baselines3 import DQN, PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

    def train(task):
        if kind == "dqn":
            return DQN("MlpPolicy", task.env(), learning_starts=50, train_freq=8, buffer_size=200).learn(100)
        make = {
            "single": task.env,
            "dummy": lambda: DummyVecEnv([task.env] * 2),
            "native": lambda: task.sb3_env(2),
        }
        env = make.get(kind, lambda: VecNormalize(SubprocVecEnv([task.env] * 2, "fork")))()
        model = PPO("MlpPolicy", env, n_steps=64 if kind == "single" else 32, n_epochs=1)
        return model.learn(task.budget, task.sb3_callback() if "callback" in kind else None)

    model = (task := new_task(100)).trained(train)
    assert task.steps == 100 and model._n_updates == (6 if kind == "dqn" else 1)
    report = swapgym.evaluate(model, tiny(), 20)
    assert swapgym.evaluate(pickle.loads(task.pickled(model)), tiny(), 20) == report
    assert task.access == "model-free" and (len(task.curve) > 5) == ("callback" in kind)


def mid_episode_copy(task):
    arrivals(env := task.env(), 0, 3)
    copy.deepcopy(env).step(0)


def set_state(task):
    (env := task.env()).reset()
    env.unwrapped.state = env.unwrapped.state


def common_random_numbers(task):
    (envs := task.vector_env(8)).reset(seed=[0, 0, 1, 1, 2, 2, 3, 3])
    envs.step(np.zeros(8, int))


def ordinary(task):
    env = wrappers.mask_in_info(wrappers.scale_reward(wrappers.time_features(task.env()), 0.1))
    for seed in (0, 0, *[None] * 20):  # a warm-up with the training's seed
        arrivals(env, seed, 2)
    assert env.unwrapped.config.bays and env.unwrapped.action_masks().any() and len(env.unwrapped.state)
    task.report((lambda obs: 3, env))
    step_all(task.vector_env(8), 3 * HOURS, 100)


@pytest.mark.parametrize(
    ("use", "access", "reason"),
    [
        (ordinary, "model-free", None),
        (lambda task: task.env().reset(options={"state": {"stock": 1}}), "simulator", "chosen states"),
        (
            lambda task: task.vector_env(2).reset(options={"state": {"stock": 1}}),
            "simulator",
            "chosen states",
        ),
        (set_state, "simulator", "chosen states"),
        (mid_episode_copy, "simulator", "copies in mid-episode"),
        (common_random_numbers, "simulator", "repeated sample paths"),
        (lambda task: [arrivals(task.env(), 5, 2) for _ in range(9)], "simulator", "repeated sample paths"),
        (lambda task: swapgym.solve(task.env()), "model", "solve"),
        (lambda task: swapgym.solve(tiny().unwrapped.model), "model", "solve"),
        (lambda task: swapgym.make_baselines(task.env(), "charge-now"), "model", "make_baselines"),
        (lambda task: swapgym.evaluate(lambda obs: 3, task.env(), 2), "model", "evaluate"),
        (lambda task: wrappers.shape_reward(task.env()), "model", "ShapeReward"),
        (lambda task: wrappers.expected_reward(task.vector_env(2)), "model", "ExpectedReward"),
        (lambda task: task.env().unwrapped.model.arrival_pmf, "model", "arrival_pmf"),
    ],
)
def test_access_is_observed(use, access, reason):
    (task := new_task()).trained(lambda task: (use(task), lambda obs: 3)[1])
    found, reasons = task.meter.access()
    assert found == access and (reason in reasons if reason else not reasons)


def test_training_can_neither_open_another_task_nor_change_the_scored_problem():
    with pytest.raises(swapgym.SwapGymError, match="another task's steps"):
        new_task().trained(lambda task: new_task())
    (task := new_task()).env().unwrapped.model = tiny(wait_cost=1).unwrapped.model
    assert task.report(lambda obs: 1) == new_task().report(lambda obs: 1)


def test_in_a_notebook_only_the_tasks_own_envs_give_access():
    task = new_task()
    swapgym.solve(tiny())
    assert task.access == "model-free"
    swapgym.solve(task.env())
    assert task.access == "model"


def test_training_paths_differ_from_scorings_and_between_seeds():
    def paths(env):
        return {arrivals(env, seed) for seed in range(30)}

    scored, first, second = paths(tiny()), paths(new_task().env()), paths(new_task(seed=1).env())
    assert len(scored | first | second | paths(new_task(validation=True).env())) == 120
    assert paths(new_task().env()) == first
    columns = np.array([step[4]["arrivals"] for step in step_all(new_task().vector_env(30), HOURS, 0)])
    assert set(map(tuple, columns.T)) == first


def test_a_checkpoint_costs_no_steps_and_leaves_the_training_episode_alone():
    task, plain = new_task(), new_task().env()
    arrivals(env := task.env(), 0, 5), arrivals(plain, 0, 5)
    policy = lambda obs: int(env.unwrapped.action_masks().sum()) - 1  # noqa: E731
    assert task.report(policy, exact=True).gap == swapgym.evaluate(lambda obs: 3, tiny(), exact=True).gap
    assert task.report(policy).score == pytest.approx(0, abs=0.2)
    assert env.step(1)[1:] == plain.step(1)[1:] and task.steps == 6 and task.access == "model-free"
    with pytest.raises(swapgym.SwapGymError, match=r"IndexError.*wrapped_env"):
        task.report(lambda obs: obs["stock"])
    task.env()
    with pytest.raises(swapgym.SwapGymError, match="give the pair"):
        task.report(policy)


def test_checkpoints_are_due_just_before_each_mark():
    task = new_task(1000)
    (envs := task.vector_env(7, "same-step")).reset()
    while task.remaining >= 7:
        envs.step(np.zeros(7, int))
        if task.due:
            task.report(swapgym.batched(lambda obs: np.full(len(obs), 3)))
    assert [point.steps for point in task.curve] == [7, 14, 49, 98, 196, 350, 497, 749]
    assert sorted(seconds := [point.seconds for point in task.curve]) == seconds


def test_the_regret_of_training_is_the_sum_that_the_wrapper_gives():
    task, best = new_task(regret=True), swapgym.solve(tiny())
    envs, env = (wrappers.record_regret(each, best) for each in (task.vector_env(4), task.env()))
    total = sum(step[4]["regret"].sum() for step in step_all(envs, HOURS + 5))
    env.reset()
    total += sum(env.step(0)[4]["regret"] for _ in range(HOURS))
    assert task.regret == pytest.approx(total, abs=1e-3) and total > 10 and new_task().regret is None


@pytest.mark.parametrize("mode", ["next-step", "same-step"])
def test_a_memory_tasks_vector_env_is_its_single_env(mode, tmp_path):
    task = suite_task(tmp_path, hidden=["stock", "empty"], last_step=True)
    env, envs = task.env(), task.vector_env(2, mode)
    (obs, _), (rows, _) = env.reset(seed=4), envs.reset(seed=3)
    for action in np.random.default_rng(0).integers(4, size=HOURS):
        assert np.array_equal(obs, rows[1]) and obs[2] == 0
        assert env.get_wrapper_attr("action_masks")().all() and envs.action_masks().all()
        obs, (rows, *_, info) = env.step(action)[0], envs.step(np.full(2, action))
    assert np.array_equal(obs, info["final_obs"][1] if mode == "same-step" else rows[1])
    rows = rows if mode == "same-step" else envs.step(np.full(2, 3))[0]
    assert np.array_equal(env.reset()[0], rows[1])


def test_reading_a_hidden_state_is_not_model_free(tmp_path):
    (env := (task := suite_task(tmp_path, hidden=["stock"])).env()).reset()
    assert task.access == "model-free" and len(env.unwrapped.state) and task.access == "simulator"


@pytest.mark.long
def test_a_policy_with_memory_reaches_the_optimum_of_the_memory_task():
    from swapgym.wrappers.last_step import last_step_scale

    task = swapgym.Task("memory")
    model = task.env().unwrapped.model
    best, scale = swapgym.solve(model), np.array([*model.span[:2], *last_step_scale(model)])

    @swapgym.batched
    def policy(obs, state=None):
        hour, level, started, came = np.rint(obs[:, [0, 1, -2, -1]] * scale).astype(int).T
        _, _, stock, first, second = (np.tile(model.start, (len(obs), 1)) if state is None else state).T
        state = np.column_stack([hour, level, np.maximum(stock + second - came, -10), started, first])
        return best.act(state)[:, 0], state

    with pytest.warns(UserWarning, match="the same loss"):
        assert (report := task.score(policy)).gap == 0 and report.score == 1


@pytest.mark.parametrize("mode", ["next-step", "same-step"])
def test_a_familys_vector_env_plays_its_stations_as_the_single_env_does(mode, tmp_path):
    from swapgym.wrappers.family import FamilyView

    task = suite_task(tmp_path, family=True)
    envs, drawn = task.vector_env(32, mode), set()
    (first, _), inner = envs.reset(seed=0), envs.unwrapped
    stations, steps = inner.stations()[inner.block_of], [envs.step(np.full(32, 2)) for _ in range(HOURS)]
    for i in (0, 1, 31):
        station = inner.training[stations[i]]
        view, env = (
            FamilyView(station, envs.base.config.as_dict()),
            gym.make("SwapStation-v0", scenario=station),
        )
        assert np.array_equal(first[i], view.observation(env.reset(seed=task.meter.key_offset + i)[0]))
        for obs, rewards, _, _, info in steps:
            own, reward, *_ = env.step(2)
            assert (
                np.array_equal(info.get("final_obs", obs)[i], view.observation(own)) and rewards[i] == reward
            )
    for _ in range(8 * HOURS):
        envs.step(np.full(32, 2))
        drawn |= set(inner.stations())
    assert len(drawn) > 40 and task.access == "model-free"
    policy, steps = swapgym.batched(lambda obs: np.where(obs[:, -4] > 0, 3, 1)), task.steps
    assert task.report((policy, envs)) == task.report(policy) and task.steps == steps
    arrivals(task.env(), 0)
    assert task.steps == steps + HOURS and envs.unwrapped is inner


@pytest.mark.long
@pytest.mark.parametrize(
    ("agent", "least"),
    [
        ({"algorithm": "ppo", "envs": 8, "n_steps": 16, "batch_size": 64}, 1900),
        ({"algorithm": "a2c", "envs": 8}, 2000),
        (
            {"algorithm": "rollout", "steps": 100, "rounds": 1, "updates": 5, "work": 1000, "budget": 10**6},
            1000,
        ),
    ],
)
def test_our_own_learners_keep_to_the_budget_under_model_access(agent, least, tmp_path):
    suite_task(tmp_path, budget=2000, agents=[agent])
    job = load_suite(tmp_path / "s.json")[0]
    result = train_and_evaluate(job, job.model_class().from_scenario(**job.config), Path("unused"))
    assert least <= result["steps"] <= job.budget and result["access"] == "model"
    assert result["curve"][-1][0] == result["steps"] and not result["report"]["caveats"]
