"""The drafts that killed processes leave in the cache."""

import os
import time

import pytest

import swapgym
from support import run_python, small
from swapgym.agents import bounds
from swapgym.agents.io import solve_cache
from swapgym.envs.utils.files import atomic_write


def aged(path):
    path.touch()
    os.utime(path, (time.time() - 30 * 86400,) * 2)
    return path


def cache_a_kernel(cache):
    (cache.parent / "demo.py").write_text(
        "from swapgym.envs.jit.decorators import kernel\n@kernel\ndef f(): return 1\n"
    )
    run_python("import demo; demo.f()", cache.parent, SWAPGYM_CACHE_DIR=str(cache))


def cache_a_solve(cache):
    swapgym.solve(small("SwapStation-v0"))


def cache_a_bound(cache):
    bounds.cached_bound(small("SwapStation-v0").unwrapped.model, "bound", lambda: bounds.Bound(1, 0, "mine"))


@pytest.mark.parametrize("write", [cache_a_kernel, cache_a_solve, cache_a_bound])
def test_a_write_to_the_cache_removes_only_abandoned_drafts(write, tmp_path, monkeypatch):
    monkeypatch.setattr(solve_cache, "SLOW_SECONDS", 0)
    monkeypatch.setattr(solve_cache, "MAX_FOLDER_BYTES", -1)
    agents, kernels = (tmp_path / "cache" / name for name in ("agents", "kernels"))
    agents.mkdir(parents=True), kernels.mkdir()
    with atomic_write(agents / "slow.json"):  # a live writer that has long been suspended
        (live,) = map(aged, agents.iterdir())
        abandoned = [aged(folder / f".{'a' * 32}.part") for folder in (agents, kernels)]
        users = [aged(agents / name) for name in (".notes.part", "mine.npz")]
        (recent := agents / f".{'b' * 32}.part").touch()
        write(tmp_path / "cache")
        assert not any(path.exists() for path in abandoned)
        assert all(path.exists() for path in (live, recent, *users))
