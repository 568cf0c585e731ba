import gc
import os
import shlex
import sys

import gymnasium as gym
import pytest

os.environ["MPLBACKEND"] = "agg"
os.environ["SWAPGYM_PROGRESS"] = "0"
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests themselves run in parallel
os.environ.setdefault("NUMBA_OPT", "1")  # less optimisation saves more in compiling than it costs in running

from support import ENV_IDS
from swapgym.cli import main
from swapgym.envs import problem_files
from swapgym.envs.problem_spec import PROBLEMS

# Compiling makes many objects, and the usual rate of collecting them takes a sixth of its time.
gc.set_threshold(200_000, 20, 100)


@pytest.fixture(autouse=True)
def no_cached_agents(monkeypatch, tmp_path):
    """A test must not pass on what an earlier version of a solver left in the user's cache."""
    monkeypatch.setattr("swapgym.agents.io.solve_cache.cache_folder", lambda: tmp_path / "cache")


@pytest.fixture(autouse=True)
def only_built_in_problems():
    """What a test registers goes with it."""
    yield
    for env_id in PROBLEMS.keys() - set(ENV_IDS):
        del PROBLEMS[env_id]
    for env_id in [name for name, spec in gym.registry.items() if "problem" in spec.kwargs]:
        del gym.registry[env_id]
    problem_files._REGISTERED_BY.clear()


@pytest.fixture(params=ENV_IDS)
def env_id(request):
    return request.param


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder. Gives what it printed, or its one line of error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(line, fails=False):
        status = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert bool(status) == fails, err
        if fails:
            assert err.splitlines()[-1].startswith("error: ") and "Traceback" not in err and not out
        return err.splitlines()[-1] if fails else out

    return run
