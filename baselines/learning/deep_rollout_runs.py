"""The rollout learner's training runs."""

from ...agents.policy_net import PolicyNet
from ...agents.storage import load
from ...envs.core.model import Model
from ...envs.utils import fields
from ...envs.utils.progress import progress_bar
from .checkpoints import Checkpoints
from .deep_rollout import PolicyIteration, imitate
from .recipes import Recipe, stations_of, view_of
from .runs import Run


def check(model: Model, algorithm: str, recipe: Recipe) -> None:
    """Refuse what cannot work before a run's folder is made."""
    fields.number("exploration", recipe["exploration"], 0, 1)
    fields.whole("alternatives", recipe["alternatives"], 1, 1000)
    stations_of(model, recipe)
    view_of(model, recipe).transforms(model)


def learn(run: Run) -> None:
    """An interrupted run goes on from its last round, with a new critic."""
    model, recipe, stations = run.model, run.recipe, stations_of(run.model, run.recipe)
    with progress_bar("Training rollout", recipe["rounds"], "round") as bar:
        checkpoints = Checkpoints(run, bar)
        if run.model_path.exists():
            agent = load(run.model_path, model)
            assert isinstance(agent, PolicyNet)
        else:
            agent = imitate(stations, model, view_of(model, recipe), recipe, run.seed)
        learner = PolicyIteration(agent, stations, recipe, (run.seed << 32) + agent.rounds)
        bar.update(agent.rounds)
        while agent.rounds < recipe["rounds"]:
            learner.improve()
            agent.save(run.model_path)
            earlier = run.record["curve"][-1][0] if run.record["curve"] else 0
            checkpoints.note(int(earlier or 0) + learner.labelled)
            bar.update()
