"""The rollout learner's training runs."""

from swapgym.agents.io.loading import load
from swapgym.agents.nn.policy_net import PolicyNet
from swapgym.envs.core.model import Model
from swapgym.envs.utils import validators
from swapgym.envs.utils.progress import progress_bar

from ..checkpoints import Checkpoints
from ..hyperparams import Hyperparams, stations_of, view_of
from ..runs import Run, steps_so_far
from .algorithm import PolicyIteration, imitate


def check(model: Model, algorithm: str, hyperparams: Hyperparams) -> None:
    """Refuse hyperparameters that cannot work, before a run's folder is made."""
    validators.as_float("exploration", hyperparams["exploration"], 0, 1)
    validators.as_int("alternatives", hyperparams["alternatives"], 1, 1000)
    stations_of(model, hyperparams)
    view_of(model, hyperparams).transforms(model)


def learn(run: Run) -> None:
    """Train for all the run's rounds. An interrupted run resumes from its last round, with a new critic."""
    model, hyperparams, stations = run.model, run.recipe, stations_of(run.model, run.recipe)
    with progress_bar("Training rollout", hyperparams["rounds"], "round") as bar:
        checkpoints = Checkpoints(run, bar)
        if run.model_path.exists():
            agent = load(run.model_path, model)
            assert isinstance(agent, PolicyNet)
        else:
            agent = imitate(stations, model, view_of(model, hyperparams), hyperparams, run.seed)
        learner = PolicyIteration(agent, stations, hyperparams, (run.seed << 32) + agent.rounds)
        bar.update(agent.rounds)
        while agent.rounds < hyperparams["rounds"]:
            learner.improve()
            agent.save(run.model_path)
            checkpoints.note(steps_so_far(run) + learner.labelled)
            bar.update()
