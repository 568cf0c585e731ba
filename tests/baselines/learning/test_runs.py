"""A run's files: damaged, missing, and used outside swapgym."""

import io
import json
import shutil
import zipfile
from pathlib import Path

import gymnasium as gym
import pytest
import torch
from stable_baselines3 import PPO

import swapgym
from support import DATA, small
from swapgym import wrappers
from swapgym.baselines.learning.sb3 import training
from swapgym.baselines.learning.sb3.model_files import load_model

ENV = small("SwapStation-v0", horizon=6)
BRIEF = {
    "ppo": {"steps": 128, "envs": 8},
    "a2c": {"steps": 64, "envs": 8},
    "rollout": {"steps": 200, "rounds": 1, "paths": 4, "updates": 10, "edition": 1},
}


@pytest.fixture(scope="module", autouse=True)
def few_checkpoints():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(training, "CURVE_POINTS", 1)
        yield


@pytest.fixture(scope="module")
def runs(tmp_path_factory, few_checkpoints):
    return {name: swapgym.train(ENV, name, tmp_path_factory.mktemp(name), **BRIEF[name]) for name in BRIEF}


def without_first_member(data):
    with zipfile.ZipFile(io.BytesIO(data)) as whole, zipfile.ZipFile(rest := io.BytesIO(), "w") as archive:
        for name in whole.namelist()[1:]:
            archive.writestr(name, whole.read(name))
    return rest.getvalue()


DAMAGE = {
    "missing": None,
    "empty": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: data[:200] + bytes(100) + data[300:],
    "bad directory": lambda data: data.replace(b"PK\x01\x02", b"PK\x00\x00", 1),
    "member lost": without_first_member,
}


@pytest.mark.long
@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("algorithm", BRIEF)
def test_a_damaged_model_is_named_wherever_it_is_read(algorithm, damage, runs, cli):
    shutil.copytree(runs[algorithm].folder, "run")
    path = swapgym.Run("run").model_path
    path.write_bytes(DAMAGE[damage](path.read_bytes())) if DAMAGE[damage] else path.unlink()
    with pytest.raises(swapgym.DataError, match=path.name):
        swapgym.Run("run").agent()
    for finished in (True, False):
        Path("run/run.json").write_text(
            record := json.dumps({**runs[algorithm].record, "finished": finished})
        )
        with pytest.raises(swapgym.DataError, match=path.name):
            swapgym.train(ENV, algorithm, "run", **BRIEF[algorithm])
        assert Path("run/run.json").read_text() == record
    assert path.name in cli("benchmark --policy run", fails=True)
    Path("run/run.json").unlink()  # which leaves the model by itself
    error = cli(f"benchmark --scenario tiny --policy {path}", fails=True)
    assert path.name in error and any(
        words in error for words in ("damaged", "no file", "not a swapgym agent")
    )


def test_a_damaged_record_is_named(runs, tmp_path):
    record = runs["ppo"].record
    needed = ("format", "env_id", "config", "algorithm", "recipe", "seed", "seconds", "finished", "curve")
    faulty = [{key: value for key, value in record.items() if key != lost} for lost in needed]
    faulty += [[], *({**record, key: 3} for key in ("config", "algorithm", "recipe", "finished", "curve"))]
    faulty += [{**record, **change} for change in ({"algorithm": "p"}, {"recipe": {}}, {"curve": [[1]]})]
    for text in ("", json.dumps(record)[:-9], *map(json.dumps, faulty)):
        (tmp_path / "run.json").write_text(text)
        with pytest.raises(swapgym.DataError, match=r"run\.json is damaged"):
            swapgym.Run(tmp_path)


def test_a_zoo_runs_damaged_files_are_named(tmp_path):
    (settings := tmp_path / "ppo/run/SwapStation-v0").mkdir(parents=True)
    (settings / "config.yml").write_text("normalize: true\nenv_kwargs: {scenario: tiny}")
    (settings / "vecnormalize.pkl").write_bytes(b"\x80\x04")
    PPO("MlpPolicy", gym.make("SwapStation-v0", scenario="tiny")).save(settings.with_suffix(".zip"))
    with pytest.raises(swapgym.DataError, match=r"vecnormalize\.pkl is damaged"):
        swapgym.ZooRun(settings.parent).policy()
    settings.with_suffix(".zip").write_bytes(b"PK")
    with pytest.raises(swapgym.DataError, match=r"SwapStation-v0\.zip is damaged"):
        swapgym.ZooRun(settings.parent).policy()


def test_a_saved_model_moves_to_another_device(runs):
    """The device "meta" stands in for a GPU."""
    for path in (runs["ppo"].model_path, runs["a2c"].model_path, DATA / "released/32af737/run/model.zip"):
        model = load_model(path)
        obs = torch.zeros(1, *model.observation_space.shape, device="meta")
        assert model.policy.to("meta").predict_values(obs).is_meta


@pytest.mark.parametrize(
    ("changes", "as_in_the_manual"),
    [
        ({}, wrappers.time_features),
        ({"actions": "continuous"}, lambda env: wrappers.continuous_actions(wrappers.time_features(env))),
        (
            {"hidden": ["stock"]},
            lambda env: wrappers.time_features(wrappers.hide_observations(env, ["stock"])),
        ),
    ],
)
def test_a_model_under_its_wrappers_acts_as_the_runs_agent(changes, as_in_the_manual, tmp_path):
    run = swapgym.train(ENV, "ppo", tmp_path, **BRIEF["ppo"], **changes)
    model, expected = PPO.load(run.model_path), swapgym.evaluate(run.agent(), ENV, 30).mean_return
    for wrap in (run.wrap, as_in_the_manual):
        assert swapgym.evaluate(model, wrap(ENV), 30).mean_return == pytest.approx(expected)


def test_a_familys_model_takes_a_family_or_one_station(tmp_path):
    family = swapgym.StationFamily(ENV)
    run = swapgym.train(family, "ppo", tmp_path, **BRIEF["ppo"])
    spaces = [run.wrap(env).observation_space for env in (family, ENV)]
    assert spaces == [PPO.load(run.model_path).observation_space] * 2
