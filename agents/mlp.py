"""A small neural network in NumPy, with ReLU between its layers.

At these widths PyTorch spends over a third of a gradient step on its own bookkeeping, and a kernel cannot
call it. A test holds the gradient to PyTorch's.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ..envs.jit.decorators import kernel, subroutine, summing_inline
from .adam import Adam


class Weights(NamedTuple):
    """A network as kernels take it. Each layer is an (inputs + 1, outputs) matrix that ends with its bias."""

    widths: np.ndarray
    flat: np.ndarray  # float32


@summing_inline
def _add_products(inputs: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Add `inputs @ rows` for a flat matrix. Four rows at a time spare most loads and stores of `out`."""
    width, whole = len(out), len(inputs) // 4 * 4
    for i in range(0, whole, 4):
        a, b, c, d = inputs[i], inputs[i + 1], inputs[i + 2], inputs[i + 3]
        first, second = rows[i * width :], rows[(i + 1) * width :]
        third, fourth = rows[(i + 2) * width :], rows[(i + 3) * width :]
        for j in range(width):
            out[j] += (a * first[j] + b * second[j]) + (c * third[j] + d * fourth[j])
    for i in range(whole, len(inputs)):
        a, first = inputs[i], rows[i * width :]
        for j in range(width):
            out[j] += a * first[j]


@subroutine
def run_network(weights: Weights, units: np.ndarray) -> int:
    """For one input, at the start of `units`. Fill in each layer after it, and say where the last begins."""
    row = first = 0
    for layer in range(len(weights.widths) - 1):
        size, width = weights.widths[layer], weights.widths[layer + 1]
        inputs, out = units[first : first + size], units[first + size : first + size + width]
        bias = weights.flat[row + size * width :]
        for i in range(size if layer else 0):
            inputs[i] = max(inputs[i], np.float32(0))
        for j in range(width):
            out[j] = bias[j]
        _add_products(inputs, weights.flat[row:], out)
        row, first = row + (size + 1) * width, first + size
    return first


@kernel
def _activate(values: np.ndarray, bias: np.ndarray, floor: np.float32) -> None:
    for i in range(len(values)):
        for j in range(len(bias)):
            value = values[i, j] + bias[j]
            values[i, j] = value if value > floor else floor


@kernel
def _silence(slopes: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(slopes)):
        slopes[i] = slopes[i] if values[i] > 0 else np.float32(0)


def weight_count(widths: Sequence[int]) -> int:
    return sum((size + 1) * width for size, width in pairwise(widths))


def _layers(widths: Sequence[int], flat: np.ndarray) -> list[np.ndarray]:
    ends = np.cumsum([(size + 1) * width for size, width in pairwise(widths)])
    return [
        part.reshape(-1, width) for part, width in zip(np.split(flat, ends[:-1]), widths[1:], strict=True)
    ]


class Mlp:
    """Attributes:
    layers: views of `weights.flat`.
    gradient: what `backward` last found, in the same order.
    """

    def __init__(self, widths: Sequence[int], flat: np.ndarray) -> None:
        self.widths, self.weights = list(widths), Weights(np.array(widths), flat)
        self.gradient = np.zeros_like(flat)
        self.layers, self._by_layer = _layers(widths, flat), _layers(widths, self.gradient)
        self._adam = Adam(flat, momentum=0.9, memory=0.99, floor=1e-8)
        self._values: list[np.ndarray] = []

    def __reduce__(self) -> tuple[object, ...]:
        return Mlp, (self.widths, self.weights.flat)  # or the views would come apart

    @classmethod
    def random(cls, widths: Sequence[int], generator: np.random.Generator) -> Self:
        """He's initialisation, but with outputs near 0."""
        network = cls(widths, np.zeros(weight_count(widths), np.float32))
        for layer in network.layers:
            layer[:-1] = generator.normal(0, (2 / (len(layer) - 1)) ** 0.5, layer[:-1].shape)
        network.layers[-1] *= 0.01
        return network

    def forward(self, inputs: np.ndarray) -> np.ndarray:
        """For a float32 batch."""
        self._values = [inputs]
        for layer in self.layers:
            self._values.append(self._values[-1] @ layer[:-1])
            _activate(self._values[-1], layer[-1], np.float32(-np.inf if layer is self.layers[-1] else 0))
        return self._values.pop()

    def outputs(self, inputs: np.ndarray) -> np.ndarray:
        """`forward` for a batch of any size, in little memory."""
        return np.concatenate(
            [self.forward(part) for part in np.array_split(inputs, len(inputs) // 4096 + 1)]
        )

    def backward(self, slopes: np.ndarray) -> None:
        """Fill `gradient`, from a loss's slopes in the outputs of the last `forward`."""
        ones = np.ones(len(slopes), np.float32)
        for depth in reversed(range(len(self.layers))):
            values, gradient = self._values[depth], self._by_layer[depth]
            np.matmul(values.T, slopes, out=gradient[:-1])
            np.matmul(ones, slopes, out=gradient[-1])
            if depth:
                slopes = np.dot(slopes, self.layers[depth][:-1].T)
                _silence(slopes.reshape(-1), values.reshape(-1))

    def descend(self, slopes: np.ndarray, rate: float, most_norm: float = np.inf) -> None:
        """One step of Adam, with the gradient cut to a length of `most_norm`."""
        self.backward(slopes)
        if (norm := float(np.linalg.norm(self.gradient))) > most_norm:
            self.gradient *= most_norm / norm
        self.weights.flat[:] -= rate * self._adam.direction(self.gradient)
