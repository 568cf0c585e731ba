"""The value net's training loop: simulate a minibatch of hours, take an Adam step, and repeat."""

import numpy as np
from tqdm import tqdm

from swapgym.agents.nn.adam import Adam, ema_update
from swapgym.envs.core.rng import rng_states_for
from swapgym.envs.core.seed_ranges import TRAINING_SEED
from swapgym.envs.core.stepping import HOUR
from swapgym.envs.jit.threads import core_count, worker_pool
from swapgym.envs.network.model import NetworkModel

from ..scales import count_unit
from ..spar.agent import HOLDING_DISCOUNT
from .gradients import COUNTERFACTUALS, Worker, accumulate_gradient
from .initialisation import with_weights
from .search import ValueNet, scratch_size

_WORKERS, _HOURS = 4, 84  # per minibatch; fixed, so that the result does not depend on the cores
_LEARNING_RATE, _DECAY, _WARM_UP = 0.04, 0.1, 50


def _new_worker(model: NetworkModel, net: ValueNet, seed: int) -> Worker:
    states = np.tile(model.start, (COUNTERFACTUALS + 1, 1))
    states[:, HOUR] = model.hours  # so that it begins an episode
    return Worker(
        states=states,
        actions=np.zeros((COUNTERFACTUALS + 1, len(model.choices)), np.int64),
        scratch=np.zeros((COUNTERFACTUALS + 1, scratch_size(net))),
        previous=np.zeros((2, scratch_size(net))),
        rng_states=rng_states_for(TRAINING_SEED + 3 * seed, 3),
        arrivals=model.blank_arrivals(),
        embedding_grad=np.zeros_like(net.embeddings),
        weight_grad=np.zeros_like(net.weights),
        context_grad=np.zeros_like(net.embeddings[0]),
    )


def _embedding_lr_scales(model: NetworkModel, net: ValueNet) -> np.ndarray:
    """The factor on the learning rate for each entry of `embeddings`.

    A row that few hours use has a noisier gradient, and takes shorter steps.
    """
    (counts, hidden), unit = net.weights.shape, net.cost_unit
    sizes = [0.2, 0.1 * unit * count_unit(model), 0.05 * unit]  # biases, output weights, linear weights
    frequency = np.bincount(net.rows.ravel(), minlength=len(net.embeddings)) / (model.hours * model.levels)
    return np.outer(frequency**0.25, np.repeat(sizes, [hidden, hidden, counts])).astype(np.float32)


def fit(model: NetworkModel, net: ValueNet, steps: int, seed: int, bar: tqdm) -> ValueNet:
    """Train `net`, overwriting its parameters, and return a net with their moving average.

    The update is parameters -= lr * min((step + 1) / warm_up, 1) * decay^(step / steps) * scale * adam(grad).
    """
    workers = [_new_worker(model, net, _WORKERS * seed + number) for number in range(_WORKERS)]
    discount = min(model.discount, 1.0 if model.horizon else HOLDING_DISCOUNT)
    parameters = (net.embeddings, net.weights)
    scales = (_embedding_lr_scales(model, net), np.float32(0.5 / count_unit(model)))
    means = [array.copy() for array in parameters]
    adams = [Adam(array, beta1=0.8, beta2=0.99, eps=1e-3) for array in parameters]

    def simulate(thread: int, threads: int) -> None:
        for worker in workers[thread::threads]:
            worker.embedding_grad.fill(0)
            worker.weight_grad.fill(0)
            accumulate_gradient(net, model.step_spec, model.step_params, discount, _HOURS, worker)

    with worker_pool(min(core_count(), _WORKERS)) as run:
        for step in range(steps):
            run(simulate)
            grads = (sum(w.embedding_grad for w in workers), sum(w.weight_grad for w in workers))
            lr = _LEARNING_RATE * min((step + 1) / _WARM_UP, 1) * _DECAY ** (step / steps)
            for array, grad, scale, adam, mean in zip(parameters, grads, scales, adams, means, strict=True):
                array -= lr * scale * adam.direction(np.asarray(grad))
                ema_update(mean, array, steps)
            net = with_weights(net, *parameters)
            bar.update()
    return with_weights(net, *means)
