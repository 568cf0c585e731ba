"""Kills, forks, updates, code pages and changes in numba."""

import os
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numba
import psutil
import pytest

import swapgym
from support import ENV_IDS, ROOT, run_python, small
from swapgym.envs.jit.kernel_cache import _tuple_classes

STEPPING = """
from support import ENV_IDS, random_steps, small, small_vector
for env_id in {ids}:
    print([(r[0].tolist(), round(r[1], 9), r[2]) for *_, r in random_steps(small(env_id), 0, 30)])
    envs = small_vector(env_id, 256)
    envs.reset(seed=0), envs.action_space.seed(0)
    print(round(envs.step(envs.action_space.sample())[1].sum(), 6))
"""


def stepping_here(ids, capsys):
    exec(STEPPING.format(ids=ids), {})
    return capsys.readouterr().out


@pytest.mark.long
def test_every_model_steps_and_solves_the_same_without_the_compiler(capsys):
    solving = (
        "import swapgym; print([round(swapgym.solve(small(i, horizon=2)).value, 9) for i in ENV_IDS[:2]])"
    )
    printed = run_python(
        STEPPING.format(ids=ENV_IDS) + solving,
        ROOT / "tests",
        NUMBA_DISABLE_JIT="1",
        PYTHONWARNINGS="error::RuntimeWarning",
    )
    values = [round(swapgym.solve(small(env_id, horizon=2)).value, 9) for env_id in ENV_IDS[:2]]
    assert printed == f"{stepping_here(ENV_IDS, capsys)}{values}\n"


@pytest.mark.long
def test_envs_are_right_without_numbas_private_names(tmp_path, capsys):
    """numba needs most of them itself, so they are hidden only while swapgym looks for them."""
    hidden = """
from numba.core import cgutils, compiler, cpu, typed_passes as passes
gone = [(cgutils, "alloca_once"), (passes, "NativeLowering"), (cpu, "CPUTargetOptions")]
kept = [getattr(*name) for name in gone]
[delattr(*name) for name in gone]
from swapgym.envs import compiled, hints
[setattr(*name, value) for name, value in zip(gone, kept)]
assert compiled._INLINE == {"error_model": "numpy"} and hints.local is not hints._local
del compiler.CompileResult._reduce, compiler.CompileResult._rebuild
"""
    printed = run_python(
        hidden + STEPPING.format(ids=ENV_IDS[:1]), ROOT / "tests", SWAPGYM_CACHE_DIR=str(tmp_path)
    )
    assert printed == stepping_here(ENV_IDS[:1], capsys)


@pytest.mark.long
def test_code_that_was_replaced_after_its_import_is_not_cached_as_the_new_code(tmp_path):
    source = tmp_path / "demo.py"
    source.write_text("from swapgym.envs.jit.decorators import kernel\n@kernel\ndef f(): return 1\n")
    update = "p = __import__('pathlib').Path('demo.py'); p.write_text(p.read_text().replace('1', '2'))"
    settings = {"SWAPGYM_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    assert run_python(f"import demo; {update}; print(demo.f())", tmp_path, **settings) == "1\n"
    assert run_python("import demo; print(demo.f())", tmp_path, **settings) == "2\n"


def test_a_forked_child_can_use_highs_after_its_parent_ran_it_on_threads():
    code = """
import os, signal, numpy as np, psutil
from swapgym.envs.utils.linear_programs import Program
def knapsacks():
    rng, program = np.random.default_rng(0), Program()
    chosen = program.variables(30, -rng.uniform(1, 2, 30), 1, integer=True)
    program.add(program.constraints((3, 1), high=15), chosen, rng.uniform(1, 2, (3, 30)))
    program.highs.setOptionValue("threads", 4)
    return program.solve()[0]
before = psutil.Process().num_threads()
best = knapsacks()
assert psutil.Process().num_threads() > before
if not (child := os.fork()):
    signal.alarm(60)
    os._exit(int(knapsacks() != best))
print(os.waitpid(child, 0)[1], knapsacks() == best)
"""
    assert run_python(code) == "0 True\n"


BUSY = """
import os, pathlib, subprocess, sys
helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(200)"])
pathlib.Path({path!r} + ".new").write_text(f"{{os.getpid()}} {{helper.pid}}")
os.rename({path!r} + ".new", {path!r})
sum(range(10**13))  # one call, during which no thread or signal handler of this process runs
"""


@pytest.mark.long
@pytest.mark.parametrize("command", ["suite m.toml", "grade explore mine.py"])
def test_killing_a_command_ends_all_that_it_started(command, tmp_path):
    noted = tmp_path / "ids"
    (tmp_path / "mine.py").write_text(BUSY.format(path=str(noted)))
    (tmp_path / "m.toml").write_text(
        'name="m"\nseeds=[0]\n[[tasks]]\nenv="SwapStation-v0"\nagents=[{train="mine.py:train"}]'
    )
    parent = subprocess.Popen([sys.executable, "-m", "swapgym", *command.split()], cwd=tmp_path)
    while not noted.exists():
        assert parent.poll() is None
        time.sleep(0.05)
    started = [psutil.Process(int(word)) for word in noted.read_text().split()]
    parent.kill(), parent.wait()

    def running():
        return [
            found
            for found in psutil.process_iter(["status"])
            if found in started and found.info["status"] != "zombie"
        ]

    for _ in range(600):
        if not running():
            return
        time.sleep(0.05)
    pytest.fail(f"{[found.kill() or found for found in running()]} outlived the command")


@pytest.mark.long
def test_what_cannot_fit_in_memory_is_refused():
    code = """
import resource, gymnasium as gym, psutil, swapgym
env = gym.make("SwapStation-v0", scenario="bay-area")
swapgym.solve(gym.make("SwapStation-v0", scenario="tiny"))
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 5 * 10**8,) * 2)
for call in (lambda: gym.make_vec("SwapNetwork-v0", 10**7), lambda: swapgym.solve(env, cache=False)):
    try:
        call()
    except swapgym.TooLargeError as error:
        print(error)
"""
    first, second = run_python(code).splitlines()
    assert "GB" in first and "use fewer envs" in first and "more memory" in second


@pytest.mark.long
def test_output_in_a_windows_code_page_loses_nothing(tmp_path):
    def swapgym_in(code_page, *arguments):
        settings = {**os.environ, "PYTHONIOENCODING": code_page}
        return subprocess.check_output(
            [sys.executable, "-m", "swapgym", *arguments], cwd=tmp_path, env=settings
        )

    Path(tmp_path, "spain.toml").write_bytes(swapgym_in("cp1251", "scenario", "spain-1"))
    names = gym.make("HydrogenSiting-v0", scenario=tmp_path / "spain.toml").unwrapped.config.names
    assert names == gym.make("HydrogenSiting-v0", scenario="spain-1").unwrapped.config.names
    assert not "".join(names).isascii()
    Path(tmp_path, "m.toml").write_text(
        'name="m"\n[[tasks]]\nname="Łódź"\nenv="SwapStation-v0"\nagents=["random"]', "utf-8"
    )
    assert swapgym_in("cp1252", "suite", "m.toml", "--list").strip() == b"\\u0141\xf3d\\u017a, random"


def test_a_kernels_key_covers_named_tuples_inside_plain_ones():
    model = small("SAIRP-v0").unwrapped.model
    signature = [numba.typeof((1.0, (model.step_spec, model.step_params)))]
    assert set(_tuple_classes(signature)) == {type(model.step_spec), type(model.step_params)}
