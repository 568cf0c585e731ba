"""The ledger from which an interrupted reproduction goes on."""

import json
import threading
import time

import pytest

import swapgym
from swapgym.envs.utils.progress import progress_bar
from swapgym.studies.study import Study


def test_an_interrupted_study_goes_on_where_it_stopped(tmp_path):
    done = []

    def job(number):
        if number == 2 and len(done) == 2:
            done.append("stop")
            raise KeyboardInterrupt
        done.append(number)
        return number**2

    with pytest.raises(KeyboardInterrupt):
        Study("demo", tmp_path, False).results("", job, [(0,), (1,), (2,)])
    assert list(Study("demo", tmp_path, False).results("", job, [(0,), (1,), (2,)]).values()) == [0, 1, 4]
    assert done == [0, 1, "stop", 2]


def test_ctrl_c_stops_the_jobs_of_other_threads(tmp_path, monkeypatch):
    monkeypatch.setattr("swapgym.studies.study.core_count", lambda: 2)
    both, finished = threading.Barrier(2), []

    def job(number):
        both.wait()
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        with progress_bar("", None, show=False) as bar:
            for _ in range(3000):
                time.sleep(0.01)
                bar.update()
        finished.append(number)

    with pytest.raises(KeyboardInterrupt):
        Study("demo", tmp_path, False).results("", job, [(0,), (1,)], threads=True)
    assert finished == []


def test_a_ledger_of_0_1_0_is_migrated_and_one_of_an_unknown_version_is_refused(tmp_path):
    path = tmp_path / "demo.json"
    path.write_text(json.dumps({"format": 1, "swapgym": "0.1.0", "results": {"abs -1": "stored"}}))
    assert list(Study("demo", tmp_path, False).results("", abs, [(-1,), (-2,)]).values()) == ["stored", 2]
    after = json.loads(path.read_text())
    assert after == {
        "format": 1,
        "swapgym": swapgym.__version__,
        "results": {"abs -1": "stored", "abs -2": 2},
    }
    path.write_text(json.dumps({**after, "swapgym": "9.0.0"}))
    with pytest.raises(swapgym.DataError, match=r"from swapgym 9\.0\.0"):
        Study("demo", tmp_path, False)
