"""The two promises to users of the releases: their programs run, and what they stored opens.

Each release made its own samples, with the scripts in `tests/data/released`. If a name is missing,
add its row to `api/released.py`.
"""

import json
import pickle
import shutil
import tomllib
from functools import cache, cached_property
from importlib import import_module
from pkgutil import resolve_name

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import swapgym
from data.released import make, make_a4077ef
from support import DATA, run_python
from swapgym.agents.base import Agent
from swapgym.agents.policies.random_agent import RandomAgent
from swapgym.envs.core.config import Config
from swapgym.envs.problem_spec import model_class
from swapgym.envs.sairp.model import SairpModel
from swapgym.envs.station.model import StationModel
from swapgym.released import RELEASED, Removed
from swapgym.studies.study import Study

FIRST, SECOND = RELEASES = [DATA / "released" / commit for commit in ("32af737", "a4077ef")]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


@cache
def stored(release, name):
    return json.loads((release / f"{name}.json").read_text())


def each_entry(name):
    cases = [(release, key) for release in RELEASES for key in stored(release, name)]
    return pytest.mark.parametrize("release, name", cases, ids=lambda case: getattr(case, "name", case))


# It passed its `**` on to a function that took just these.
stored(FIRST, "names")["swapgym.envs.data.reading"]["Reading"] = (
    "source, flag, timezone, decimal, *, sheet, encoding"
)


def is_removed(path, name):
    rows = [f"{path.removeprefix('swapgym.')}:{part}" for part in (name, name.partition(".")[0])]
    return any(isinstance(RELEASED.get(row), Removed) for row in rows)


def split(parameters):
    """Those that go by position, and all that have a name, with whether each has a default."""
    words = parameters.split(", ") if parameters else []
    before_star = next((i for i, word in enumerate(words) if word.startswith("*")), len(words))
    named = {word.rstrip("="): word.endswith("=") for word in words if not word.startswith("*")}
    return list(named)[:before_star], named


def is_public(owner):
    """Whether the manual covers it, and so the names of its positional parameters too."""
    exported = [getattr(swapgym, name) for name in swapgym.__all__]
    exported += [
        one for one in vars(swapgym.wrappers).values() if getattr(one, "__module__", "") == "swapgym.wrappers"
    ]
    return any(owner is one for one in exported) or (
        isinstance(owner, type) and issubclass(owner, (gym.Env, gym.vector.VectorEnv, Config, swapgym.Model))
    )


def takes_every_call(now, released, same_names):
    (positions, named), (old_positions, old_named) = split(now), split(released)
    renamed = {} if same_names else dict(zip(old_positions, positions, strict=False))
    old_named = {renamed.get(name, name): optional for name, optional in old_named.items()}
    return (
        positions[: len(old_positions)] == list(old_named)[: len(old_positions)]
        and all(star in now for star in ("*...", "**") if star in released)
        and all(name in named or "**" in now for name in old_named)
        and all(optional or old_named.get(name) is False for name, optional in named.items())
    )


def faults_of(path, names):
    short = path.removeprefix("swapgym.")
    try:
        import_module(path)
    except ImportError as error:
        yield f'"{short}" needs a row: {error}'
        return
    for name, released in names.items():
        if is_removed(path, name):
            continue
        try:
            owner = resolve_name(f"{path}:{name.partition('.')[0]}")
            if "." in name and getattr(owner, "_is_protocol", False):  # only type checkers read its members
                continue
            found = resolve_name(f"{path}:{name}")
        except (AttributeError, ImportError) as error:
            yield f'"{short}:{name}" needs a row: {error}'
            continue
        now, public = make.parameters_of(found), is_public(owner)
        if released is not None and not (now is not None and takes_every_call(now, released, public)):
            yield f'"{short}:{name}" took ({released}), and now takes ({now})'


@each_release
def test_every_released_name_is_there_and_takes_the_same_arguments(release):
    faults = [fault for path, names in stored(release, "names").items() for fault in faults_of(path, names)]
    assert not faults, "\n".join(faults)


def test_every_row_is_for_something_released_and_gives_the_object_itself():
    for old, new in RELEASED.items():
        path, _, name = f"swapgym.{old}".partition(":")
        if "." in name or name == "*":  # the tests of names and of pickles need these rows
            import_module(path)
            continue
        released = [
            stored(release, "names")[path] for release in RELEASES if path in stored(release, "names")
        ]
        assert any(not name or name in names for names in released), f"{old} was never released"
        if isinstance(new, Removed):
            with pytest.raises(AttributeError, match="no longer in swapgym"):
                resolve_name(f"swapgym.{old}")
        elif not name:
            assert import_module(path) is import_module(f"swapgym.{new}")
        else:
            assert resolve_name(f"swapgym.{old}") is resolve_name(f"swapgym.{new}"), old


def test_every_form_of_import_works_in_a_new_process():
    run_python("""
import importlib, pickle, sys, swapgym
assert swapgym.envs.palette.__name__ == "swapgym.envs.utils.palette"
assert not {"numba", "swapgym.agents", "swapgym.envs.core.base_env"} & set(sys.modules)
assert not hasattr(swapgym.envs, "nothing") and not hasattr(swapgym, "nothing")

from swapgym.envs.shell import Shell
import swapgym.envs.stepping
import swapgym.envs.outcomes as outcomes
from swapgym.envs import compiled
from swapgym.envs.registry import *
from swapgym.agents.sairp import *
from swapgym.envs.core import base_env, stepping
assert Shell is base_env.BaseEnv is pickle.loads(b"cswapgym.envs.shell\\nShell\\n.")
assert swapgym.envs.stepping.Frame is stepping.StepSpec and base_env.__spec__.name == base_env.__name__
assert outcomes.odds_of and compiled.thread_team and swapgym.agents.stepsizes and swapgym.envs.hub.erlang
assert model_class and register_envs and BACKUP and monotone_backward_induction

assert importlib.import_module("swapgym.agents.sairp.adp").adp is swapgym.agents.sairp.adp is adp
importlib.reload(swapgym)
assert swapgym.envs.chance and swapgym.solve
""")


def test_a_constant_set_by_its_old_path_reaches_the_code(monkeypatch):
    monkeypatch.setattr("swapgym.envs.shell.RENDER_MODES", ["ansi"])
    with pytest.raises(swapgym.ConfigError):
        gym.make("SwapStation-v0", scenario="tiny", render_mode="rgb_array")


def test_modules_go_to_other_processes():
    for module in (swapgym, swapgym.envs.shell, swapgym.agents.sairp):
        assert pickle.loads(cloudpickle.dumps(module)) is module


def test_members_answer_to_their_old_names():
    model = SairpModel.from_scenario("tiny", capacity_rounding="stochastic")
    assert model.frame is model.step_spec and model.has_coin is True and StationModel.has_coin is False
    model.has_coin = False
    assert model.has_event is False
    agent, states = RandomAgent(model), model.start_states()
    np.testing.assert_equal(agent.lottery(states), agent.action_distribution(states))


def test_a_subclass_may_override_a_member_by_its_old_name():
    class Changed(StationModel):
        has_coin = True

        @cached_property
        def frame(self):
            return super().frame._replace(hours=3)

    model = Changed.from_scenario("tiny")
    assert model.has_event and [model.step_spec.hours, model.frame.hours, model.step_spec.hours] == [3, 3, 3]


def test_exact_evaluation_follows_an_agents_own_lottery():
    class Mixin:
        def lottery(self, states):
            return RandomAgent(self.model).lottery(states)

    class Mixed(Mixin, Agent):
        stochastic = True

        def act(self, states):
            return np.zeros((len(states), 1), np.int64)

    class Extended(RandomAgent):
        calls = 0

        def lottery(self, states):
            self.calls += 1
            return super().lottery(states)

    model = StationModel.from_scenario(**make.SETTINGS["SwapStation-v0"])
    agents = [RandomAgent(model), Mixed(model), Extended(model)]
    assert len({swapgym.evaluate(agent, model, exact=True).mean_return for agent in agents}) == 1
    assert agents[2].calls


@each_release
def test_commands_keep_their_flags_and_envs_their_keywords(release):
    for command, flags in stored(release, "flags").items():
        assert set(flags) <= set(make.flags_of(command)), command
    for env_id, released in stored(release, "keywords").items():
        assert set(released["fields"]) <= set(model_class(env_id).config_class.field_names())
        assert set(released["scenarios"]) <= set(model_class(env_id).scenarios)


def assert_plays(release, env, name, steps):
    found = make.play(env, stored(release, "continuations")[name]["actions"][steps])
    np.testing.assert_allclose(found, stored(release, "continuations")[name]["steps"][steps], atol=1e-6)


@each_entry("continuations")
def test_a_pickled_env_goes_on_with_its_episode(release, name):
    env = make.read_pickle(release / "envs" / f"{name}.pickle.gz")
    assert_plays(release, env, name, slice(2, None))
    env.reset(seed=0)
    assert_plays(release, pickle.loads(pickle.dumps(env)), name, slice(None))


@each_entry("specs")
def test_a_saved_spec_or_scenario_file_makes_the_same_env(release, name):
    spec = EnvSpec.from_json(json.dumps(stored(release, "specs")[name]))
    files = (release / "scenarios").glob(f"{name}.*")
    for env in (gym.make(spec), *(gym.make(name, scenario=path) for path in files)):
        env.reset(seed=0)
        assert_plays(release, env, f"{name}-single", slice(None))
    envs = gym.make_vec(spec, 2)
    envs.reset(seed=0)
    assert_plays(release, envs, f"{name}-vector", slice(None))


@each_release
def test_a_pickled_spec_keeps_its_wrappers(release):
    env = gym.make(make.read_pickle(release / "wrapped-spec.pickle.gz"))
    for made in (env, gym.make(env.spec)):
        made.reset(seed=0)
        assert_plays(release, made, "SwapStation-v0-wrapped", slice(None))


@each_release
def test_a_pickled_sb3_env_goes_on_past_the_end_of_its_episode(release):
    loaded, fresh = make.read_pickle(release / "sb3-env.pickle.gz"), make.sb3_env()
    for _ in range(8):
        np.testing.assert_equal(loaded.step(np.ones(2, int))[:3], fresh.step(np.ones(2, int))[:3])


@each_entry("agents")
def test_a_saved_or_pickled_agent_earns_what_it_did(release, name):
    path = release / "agents" / name
    agent = swapgym.load(path) if path.suffix == ".npz" else make.read_pickle(path)
    assert make.mean_return(agent) == pytest.approx(stored(release, "agents")[name])


@each_release
def test_a_run_opens_and_counts_as_finished(release, tmp_path):
    folder = shutil.copytree(release / "run", tmp_path / "run")
    run = make.train(folder)
    assert run.record == json.loads((release / "run" / "run.json").read_text())
    assert make.mean_return(run.agent()) == pytest.approx(
        json.loads((release / "run.json").read_text())["mean_return"]
    )


@each_release
def test_a_suite_finds_its_results(release, cli, tmp_path):
    results = sorted((release / "suite").glob("*.json"))
    for path in results:
        shutil.copy(path, tmp_path)
    report = cli(f"suite '{release / 'suite' / 'small.toml'}' --out .")
    assert "base-stock" in report and "charge-now" in report
    assert [path.read_bytes() for path in sorted(tmp_path.glob("swapstation*.json"))] == [
        path.read_bytes() for path in results
    ]


# The first release's network results are of an earlier method. The study's own test opens that ledger.
LEDGERS = sorted({*FIRST.parent.glob("*/ledgers/*.json")} - {FIRST / "ledgers" / "network-quick.json"})


@pytest.mark.long
@pytest.mark.parametrize("ledger", LEDGERS, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_a_study_goes_on_from_a_released_ledger_and_keeps_all_of_it(cli, tmp_path, monkeypatch, ledger):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)  # most of the time
    shutil.copy(ledger, tmp_path)
    asked, result = set(), Study.result

    def noting(study, job, *arguments):
        asked.add(" ".join([job.__name__.strip("_"), *map(str, arguments)]))
        return result(study, job, *arguments)

    monkeypatch.setattr(Study, "result", noting)
    cli(f"reproduce {ledger.stem.removesuffix('-quick')} --quick --out .")
    before, after = (json.loads(path.read_bytes())["results"] for path in (ledger, tmp_path / ledger.name))
    assert before.items() <= after.items()
    # A renamed job would compute its results again. Only these scenarios are not in the quick tables.
    unused = {f"scenario {number}" for number in (2, 3, 7, 8, 9)}
    assert before.keys() - asked == (unused if ledger == FIRST / "ledgers" / "hydrogen-quick.json" else set())


@pytest.mark.long
@pytest.mark.parametrize("env_id", make_a4077ef.USERS_IDS)
def test_a_users_own_problem_runs_and_its_files_open(env_id):
    expected, env = stored(SECOND, "users")[env_id], make_a4077ef.env_named(env_id)
    assert make_a4077ef.users_figures(env) == pytest.approx(expected["returns"])
    pickled_env, optimal, others = make.read_pickle(SECOND / "users" / f"{env_id}.pickle.gz")
    assert [pickled_env.step(1)[1] for _ in range(5)] == pytest.approx(expected["rewards"])
    agents = [optimal, *others.values(), swapgym.load(SECOND / "users" / f"{env_id}.npz")]
    returns = [swapgym.evaluate(agent, env, exact=True).mean_return for agent in agents]
    assert returns == pytest.approx([*expected["returns"], expected["returns"][0]])


@pytest.mark.long
def test_an_agent_of_a_users_model_class_opens_on_another_processor_with_a_warning():
    path, env = SECOND / "users" / "FeeModel-v0.npz", make_a4077ef.env_named("FeeModel-v0")
    model = env.unwrapped.model.replace()
    model.arrival_pmf = model.arrival_pmf * (1 + 4e-16)
    with pytest.warns(UserWarning, match="on another processor, or with other rules"):
        agent = swapgym.load(path, model)
    assert agent.value == pytest.approx(stored(SECOND, "users")["FeeModel-v0"]["returns"][0])
    with pytest.raises(swapgym.DataError, match="other rules or settings"):
        swapgym.load(path, model.replace(wait_cost=11))


@pytest.mark.parametrize("name", stored(SECOND, "more-agents"))
def test_every_kind_of_agent_and_baseline_earns_what_it_did(name):
    path = SECOND / "more-agents" / name
    agent = swapgym.load(path) if path.suffix == ".npz" else make.read_pickle(path)
    assert make.mean_return(agent) == pytest.approx(stored(SECOND, "more-agents")[name])


@pytest.mark.parametrize("name", stored(SECOND, "results"))
def test_a_pickled_result_has_its_figures(name):
    result, expected = (
        make.read_pickle(SECOND / "results" / f"{name}.pickle.gz"),
        stored(SECOND, "results")[name],
    )
    assert {key: getattr(result, key) for key in expected} == pytest.approx(expected, nan_ok=True)
    assert str(result)


@pytest.mark.parametrize("name", make_a4077ef.RUNS)
def test_every_kind_of_run_opens_and_counts_as_finished(name, tmp_path):
    env, run = make_a4077ef.train(name, shutil.copytree(SECOND / "runs" / name, tmp_path / name))
    assert run.record == json.loads((SECOND / "runs" / name / "run.json").read_text())
    assert swapgym.evaluate(run.agent(), env, exact=True).mean_return == pytest.approx(
        stored(SECOND, "runs")[name]
    )


def test_a_suite_with_a_learner_finds_its_results(cli, tmp_path):
    results = {path.name: path.read_bytes() for path in (SECOND / "later-suite").glob("*.json")}
    for name, content in results.items():
        (tmp_path / name).write_bytes(content)
    assert "ppo" in cli(f"suite '{SECOND / 'later-suite' / 'later.toml'}' --out .")
    assert results == {name: (tmp_path / name).read_bytes() for name in results}


@pytest.mark.parametrize("name", make_a4077ef.ASSIGNMENTS)
def test_an_assignments_settings_are_read(name, cli):
    path = SECOND / "settings" / f"{name}.toml"
    read, saved = tomllib.loads(cli(f"course settings '{path}'")), tomllib.loads(path.read_text())
    read["points"] = {
        key: points for key, points in read["points"].items() if points or key in saved["points"]
    }
    assert read == saved  # a question that was added since has no points


class Restores:
    def __setstate__(self, state):
        vars(self).update(state, restored=True)


class AgentWithMixin(RandomAgent, Restores):
    pass


class AgentWithSlots(RandomAgent):
    __slots__ = ("count",)


def test_a_users_subclass_is_unpickled_in_its_own_way():
    model = StationModel.from_scenario("tiny")
    assert pickle.loads(pickle.dumps(AgentWithMixin(model))).restored
    agent = AgentWithSlots(model)
    agent.count = 3
    loaded = pickle.loads(pickle.dumps(agent))
    assert loaded.count == 3 and loaded.model.config == model.config


def test_python_m_runs_an_old_path():
    code = "import runpy, sys; sys.argv[1:] = ['--help']; runpy.run_module('swapgym.agents.network.shipped')"
    assert "--scenario" in run_python(code)
