import json
import zipfile

import gymnasium as gym
import numpy as np
import pytest

import swapgym
from support import DATA, small
from swapgym.agents import solving
from swapgym.agents.io import solve_cache
from swapgym.agents.sairp import monotone_backward_induction


@pytest.fixture
def saved(tmp_path):
    swapgym.solve(small("SAIRP-v0")).save(tmp_path / "agent.npz")
    return tmp_path / "agent.npz"


def assert_survives(agent, path):
    agent.save(path)
    loaded = swapgym.load(path, agent.model)
    assert type(loaded) is type(agent) and repr(loaded) == repr(agent)
    assert swapgym.evaluate(loaded, agent.model, episodes=20) == swapgym.evaluate(
        agent, agent.model, episodes=20
    )
    return loaded


def test_a_solved_agent_survives_its_file(env_id, tmp_path):
    assert_survives(swapgym.solve(small(env_id)), tmp_path / "agent")


@pytest.mark.long
def test_trained_agents_survive_their_files(tmp_path):
    agent = swapgym.adp(small("SAIRP-v0"), iterations=100)
    assert np.array_equal(assert_survives(agent, tmp_path / "adp").history, agent.history)
    assert_survives(monotone_backward_induction(small("SAIRP-v0")), tmp_path / "mbi")


@pytest.mark.parametrize("path", sorted((DATA / "agents").glob("*.npz")), ids=lambda path: path.stem)
def test_files_of_every_released_format_still_load(path):
    """Each file's name ends in its policy's mean return over 20 episodes."""
    agent = swapgym.load(path)
    mean = swapgym.evaluate(agent, agent.model, episodes=20).mean_return
    assert mean == pytest.approx(float(path.stem.split("_")[-1]), abs=1e-3)


def test_another_env_is_refused(saved):
    with pytest.raises(swapgym.DataError, match="different env: batteries is 4, not 3"):
        swapgym.load(saved, small("SAIRP-v0", batteries=3))
    with pytest.raises(swapgym.DataError, match="it is for SAIRP-v0, not SwapStation-v0"):
        swapgym.load(saved, gym.make("SwapStation-v0"))


def test_damage_anywhere_is_refused_or_harmless(saved):
    whole, truth, refusals = saved.read_bytes(), swapgym.load(saved).stored(), 0
    for place in np.linspace(0, len(whole) - 1, 150).astype(int):
        for damaged in (whole[:place], whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :]):
            saved.write_bytes(damaged)
            try:
                np.testing.assert_equal(tuple(swapgym.load(saved).stored()), tuple(truth))
            except swapgym.DataError as error:
                refusals += saved.name in str(error)
    assert refusals > 250


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header: header.update(format=99), "newer swapgym"),
        (lambda header: header["config"].update(batteries=9), "wrong shape"),
    ],
)
def test_a_header_that_does_not_fit_is_refused(saved, change, message):
    with zipfile.ZipFile(saved) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(members["agent.json"])
    change(header)
    with zipfile.ZipFile(saved, "w") as archive:
        for name, content in {**members, "agent.json": json.dumps(header)}.items():
            archive.writestr(name, content)
    with pytest.raises(swapgym.DataError, match=message):
        swapgym.load(saved)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    agent, before = swapgym.load(saved), saved.read_bytes()
    monkeypatch.setattr(np.lib.format, "write_array", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        agent.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_a_slow_solve_is_cached_by_config_and_model_version(monkeypatch, tmp_path):
    solves, real = [], solving.backward_induction
    monkeypatch.setattr(solving, "backward_induction", lambda *a: solves.append(1) or real(*a))
    monkeypatch.setattr(solve_cache, "SLOW_SECONDS", 0)

    def solves_after(**keywords):
        swapgym.solve(small("SAIRP-v0", **keywords))
        return len(solves)

    assert [solves_after(), solves_after(), solves_after(plugs=1)] == [1, 1, 2]
    for path in (tmp_path / "cache").rglob("*.npz"):
        path.write_bytes(b"damaged")
    assert [solves_after(), solves_after()] == [3, 3]
    monkeypatch.setattr(type(small("SAIRP-v0").unwrapped.model), "version", 2)
    monkeypatch.setattr(solve_cache, "MAX_FOLDER_BYTES", 0)
    assert solves_after() == 4 and not list((tmp_path / "cache").rglob("*.npz"))
