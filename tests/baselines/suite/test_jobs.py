"""Jobs' logs, time limits and interruption, locally and on Dask."""

import signal
import subprocess
import sys
import time

import distributed
import psutil
import pytest

import swapgym
from swapgym.baselines.suite.definition import load_suite
from swapgym.baselines.suite.runner import run_suite

CODE = """
import os, pathlib, subprocess, sys, threading, time
HERE = pathlib.Path(__file__).parent

def leave_things_running(name):
    threading.Thread(target=time.sleep, args=(900,)).start()
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(900)"])
    orphan = subprocess.check_output("sleep 900 >/dev/null & echo $!", shell=True, text=True)
    (HERE / f"{name}.pids").write_text(f"{os.getpid()} {child.pid} {orphan}")
    print(name, "on stdout")
    os.write(2, f"{name} on stderr".encode())

def returns(env, seed):
    leave_things_running("returns")
    threading.Thread(target=lambda: (threading.main_thread().join(), print("exiting"))).start()
    return lambda obs: 3

def raises(env, seed):
    if not os.fork():
        sys.exit()
    os.wait()
    leave_things_running("raises")
    raise RuntimeError("diverged")

def hangs(env, seed):
    leave_things_running("hangs")
    try:
        time.sleep(900)
    except KeyboardInterrupt:
        print("checkpoint saved")
    return lambda obs: 3  # half trained
"""


def write_suite(folder, *names):
    agents = ", ".join(f'{{ name = "{name}", train = "mine.py:{name}" }}' for name in names)
    task = f'{{ name = "t", env = "SwapStation-v0", scenario = "tiny", agents = [{agents}] }}'
    (folder / "mine.py").write_text(CODE)
    (folder / "m.toml").write_text(f'name = "m"\nseeds = [0]\nepisodes = 5\ntasks = [{task}]')
    return load_suite(folder / "m.toml")


def log_of(folder, name):
    return "".join(path.read_text() for path in folder.glob(f"t-{name}-*.log"))


def with_results(folder):
    return [path.name.split("-")[1] for path in folder.glob("*.json")]


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def assert_nothing_is_left(folder):
    started = {int(word) for path in folder.glob("*.pids") for word in path.read_text().split()}
    assert started
    wait_until(
        lambda: all(p.info["status"] == "zombie" for p in psutil.process_iter(["status"]) if p.pid in started)
    )


@pytest.fixture(scope="module", params=["local", "dask"])
def scheduler(request):
    if request.param == "local":
        yield None
        return
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster.scheduler_address


@pytest.mark.long
def test_a_job_that_leaves_things_running_ends_and_keeps_its_log(tmp_path, scheduler):
    failures = run_suite(write_suite(tmp_path, "returns", "raises"), tmp_path, 2, scheduler)
    assert failures == {"t, raises, seed 0": "RuntimeError: diverged"}
    assert with_results(tmp_path) == ["returns"] and "Traceback" in log_of(tmp_path, "raises")
    for name in ("returns", "raises"):
        assert f"{name} on stdout\n{name} on stderr" in log_of(tmp_path, name)
    assert_nothing_is_left(tmp_path)


@pytest.mark.long
def test_a_job_past_its_time_limit_fails_and_each_attempt_is_logged(tmp_path, scheduler, cli):
    jobs = write_suite(tmp_path, "hangs")
    assert run_suite(jobs, tmp_path, 1, scheduler, time_limit=1) == {
        "t, hangs, seed 0": "stopped at its time limit of 1 s"
    }
    where = f"--scheduler {scheduler}" if scheduler else ""
    assert "1 of 1 jobs failed" in cli(f"suite m.toml --out . --time-limit 0.5 {where}", fails=True)
    log = log_of(tmp_path, "hangs")
    assert "limit of 1 s" in log and "limit of 0.5 s" in log and not with_results(tmp_path)


def test_a_time_limit_must_be_positive(tmp_path):
    with pytest.raises(swapgym.ConfigError, match="time_limit"):
        run_suite([], tmp_path, time_limit=0)


@pytest.mark.long
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_signal_to_the_suite_alone_stops_its_jobs_and_keeps_finished_results(tmp_path, scheduler, stop):
    write_suite(tmp_path, "hangs", *["returns"] * (stop == signal.SIGINT))
    where = ["--scheduler", scheduler] if scheduler else ["--workers", "2"]
    suite = subprocess.Popen(
        [sys.executable, "-m", "swapgym", "suite", "m.toml", "--out", ".", *where],
        cwd=tmp_path,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    )
    try:
        wait_until(lambda: "hangs on stderr" in log_of(tmp_path, "hangs"))  # so the log is live
        if stop == signal.SIGINT:  # once the other job has its result, and is kept alive by its thread
            wait_until(lambda: "exiting" in log_of(tmp_path, "returns"))
        suite.send_signal(stop)
        status = suite.wait(120)
    finally:
        suite.kill()
    assert_nothing_is_left(tmp_path)
    if stop == signal.SIGINT:
        assert status == 130 and with_results(tmp_path) == ["returns"]
        assert "--- interrupted" in log_of(tmp_path, "hangs") and not list(tmp_path.glob("*.error.txt"))
