"""Compiling the benchmark's later kernels on a second core, while a first run solves the problem.

numba compiles on one thread at a time, so this takes another process. It runs the same steps on a short
episode of the problem, to fill the kernel cache. A kernel that is not there in time is compiled as usual.
"""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from subprocess import DEVNULL, Popen

from swapgym.agents.bounds import is_solvable
from swapgym.agents.dp.generic_backup import backup_class
from swapgym.agents.dp.transition_matrices import list_outcomes
from swapgym.agents.solving import baseline_makers
from swapgym.envs.core.fingerprint import is_built_in
from swapgym.envs.core.model import Model
from swapgym.envs.jit.kernel_cache import filled_the_cache
from swapgym.envs.jit.threads import core_count
from swapgym.envs.problem_spec import model_class, spec_of
from swapgym.evaluation.exact import evaluate_policy
from swapgym.evaluation.monte_carlo import sample


def _has_a_small_default(model: Model) -> bool:
    return spec_of(model).backup is not None and is_solvable(model_class(model.env_id).from_scenario())


def command_for(model: Model) -> list[str]:
    return [sys.executable, "-P", "-m", __name__, model.env_id]  # -P ignores the modules of the user's folder


@contextmanager
def precompiling(model: Model) -> Iterator[None]:
    """Run the other process for as long as the block lasts, if this looks like a first run."""
    with ExitStack() as stack:
        is_first_run = is_built_in(model) and filled_the_cache()  # the former runs the first kernel
        if is_first_run and core_count() > 1 and _has_a_small_default(model) and is_solvable(model):
            with suppress(OSError):
                process = stack.enter_context(
                    Popen(command_for(model), stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
                )
                stack.callback(process.kill)
        yield


def _run_each_step(env_id: str) -> None:
    model = model_class(env_id).from_scenario(horizon=2)
    backup, agents = backup_class(model)(model), [make(model) for make in baseline_makers(model).values()]
    for agent in agents:
        evaluate_policy(agent, backup, progress=False)
    sample(agents[0], model, 1000, 0, None, False)
    list_outcomes(backup, model.start_states(), agents[-1].act(model.start_states()))


if __name__ == "__main__":
    _run_each_step(sys.argv[1])
