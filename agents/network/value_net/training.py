"""Training the net: simulate a few hundred hours, take a step against the gradient, and repeat."""

import numpy as np
from tqdm import tqdm

from ....envs.core.rng import streams_for
from ....envs.core.stepping import HOUR
from ....envs.jit.threads import core_count, worker_pool
from ....envs.network.model import NetworkModel
from ...adam import Adam, blend_into
from ...rules import TUNING_SEED
from ..scales import count_unit
from ..spar import HOLDING_DISCOUNT
from .layout import with_weights
from .lessons import SHADOWS, Lane, learn
from .search import ValueNet, scratch_size

_LANES, _HOURS = 4, 84  # in each step, whatever the cores, so that the result does not depend on those
_FIRST_STEP, _DECAY, _WARM_UP = 0.04, 0.1, 50


def _lane(model: NetworkModel, net: ValueNet, seed: int) -> Lane:
    states = np.tile(model.start, (SHADOWS + 1, 1))
    states[:, HOUR] = model.hours  # so that it begins an episode
    return Lane(
        states=states,
        actions=np.zeros((SHADOWS + 1, len(model.choices)), np.int64),
        scratch=np.zeros((SHADOWS + 1, scratch_size(net))),
        before=np.zeros((2, scratch_size(net))),
        streams=streams_for(4 * TUNING_SEED + 3 * seed, 3),
        arrivals=model.blank_arrivals(),
        by_embedding=np.zeros_like(net.embeddings),
        by_weight=np.zeros_like(net.weights),
        by_context=np.zeros_like(net.embeddings[0]),
    )


def _embedding_steps(model: NetworkModel, net: ValueNet) -> np.ndarray:
    """A row that few hours use has a noisier gradient, and takes shorter steps."""
    (counts, units), unit = net.weights.shape, net.cost_unit
    sizes = [0.2, 0.1 * unit * count_unit(model), 0.05 * unit]  # biases, output weights, linear weights
    used = np.bincount(net.rows.ravel(), minlength=len(net.embeddings)) / (model.hours * model.levels)
    return np.outer(used**0.25, np.repeat(sizes, [units, units, counts])).astype(np.float32)


def trained(model: NetworkModel, net: ValueNet, steps: int, seed: int, bar: tqdm) -> ValueNet:
    """The mean of the last nets of a run that starts from `net`, and changes it."""
    lanes = [_lane(model, net, _LANES * seed + number) for number in range(_LANES)]
    discount = min(model.discount, 1.0 if model.horizon else HOLDING_DISCOUNT)
    learnt = (net.embeddings, net.weights)
    scales = (_embedding_steps(model, net), np.float32(0.5 / count_unit(model)))
    means = [part.copy() for part in learnt]
    adams = [Adam(part, momentum=0.8, memory=0.99, floor=1e-3) for part in learnt]

    def simulate(worker: int, workers: int) -> None:
        for lane in lanes[worker::workers]:
            lane.by_embedding.fill(0)
            lane.by_weight.fill(0)
            learn(net, model.step_spec, model.tables, discount, _HOURS, lane)

    with worker_pool(min(core_count(), _LANES)) as run:
        for step in range(steps):
            run(simulate)
            gradients = (sum(lane.by_embedding for lane in lanes), sum(lane.by_weight for lane in lanes))
            size = _FIRST_STEP * min((step + 1) / _WARM_UP, 1) * _DECAY ** (step / steps)
            for part, gradient, scale, adam, mean in zip(
                learnt, gradients, scales, adams, means, strict=True
            ):
                part -= size * scale * adam.direction(np.asarray(gradient))
                blend_into(mean, part, steps)
            net = with_weights(net, *learnt)
            bar.update()
    return with_weights(net, *means)
