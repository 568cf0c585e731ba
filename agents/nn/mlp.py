"""A multilayer perceptron (MLP) in NumPy, with ReLU between its layers, and its backpropagation.

It is written by hand, like Adam in `adam.py`, for two reasons. At these widths an update is 1.6 to 3.7 times
as fast as an update in PyTorch. And numba kernels, which cannot call PyTorch, can call `forward_one`.
A test checks the outputs and the gradient against PyTorch.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from swapgym.envs.jit.decorators import kernel, subroutine, summing_inline

from .adam import Adam


class Weights(NamedTuple):
    """A network as kernels take it. Each layer is a (fan_in + 1, fan_out) matrix that ends with its bias."""

    widths: np.ndarray  # (layers + 1,) from the input to the output
    flat: np.ndarray  # float32, one layer after another


@summing_inline
def _add_matvec(inputs: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    """Add `inputs @ matrix` to `out`, for a flat matrix. Four rows at a time spare most loads and stores."""
    width, unrolled = len(out), len(inputs) // 4 * 4
    for i in range(0, unrolled, 4):
        a, b, c, d = inputs[i], inputs[i + 1], inputs[i + 2], inputs[i + 3]
        first, second = matrix[i * width :], matrix[(i + 1) * width :]
        third, fourth = matrix[(i + 2) * width :], matrix[(i + 3) * width :]
        for j in range(width):
            out[j] += (a * first[j] + b * second[j]) + (c * third[j] + d * fourth[j])
    for i in range(unrolled, len(inputs)):
        a, first = inputs[i], matrix[i * width :]
        for j in range(width):
            out[j] += a * first[j]


@subroutine
def forward_one(weights: Weights, activations: np.ndarray) -> int:
    """The forward pass for one input, inside a kernel.

    `activations` has sum(widths) entries and starts with the input. Each layer's activations are written
    after those of the layer before. Returns the index at which the network's outputs begin.
    """
    weights_at = inputs_at = 0
    for layer in range(len(weights.widths) - 1):
        fan_in, fan_out = weights.widths[layer], weights.widths[layer + 1]
        outputs_at = inputs_at + fan_in
        inputs, out = activations[inputs_at:outputs_at], activations[outputs_at : outputs_at + fan_out]
        bias = weights.flat[weights_at + fan_in * fan_out :]
        for i in range(fan_in if layer else 0):  # ReLU, except on the network's input
            inputs[i] = max(inputs[i], np.float32(0))
        for j in range(fan_out):
            out[j] = bias[j]
        _add_matvec(inputs, weights.flat[weights_at:], out)
        weights_at, inputs_at = weights_at + (fan_in + 1) * fan_out, outputs_at
    return inputs_at


@kernel
def _add_bias_and_clamp(activations: np.ndarray, bias: np.ndarray, floor: np.float32) -> None:
    """Set activations = max(activations + bias, floor). A floor of 0 is ReLU, and -inf is a linear layer."""
    for i in range(len(activations)):
        for j in range(len(bias)):
            value = activations[i, j] + bias[j]
            activations[i, j] = value if value > floor else floor


@kernel
def _relu_backward(grads: np.ndarray, activations: np.ndarray) -> None:
    """Backpropagate through ReLU in place: zero the gradient of each inactive unit. Both arrays are flat."""
    for i in range(len(grads)):
        grads[i] = grads[i] if activations[i] > 0 else np.float32(0)


def weight_count(widths: Sequence[int]) -> int:
    """The number of weights and biases of a network with these layer widths."""
    return sum((size + 1) * width for size, width in pairwise(widths))


def _layer_views(widths: Sequence[int], flat: np.ndarray) -> list[np.ndarray]:
    """Split a flat array into one (fan_in + 1, fan_out) view for each layer."""
    parts = np.split(flat, [weight_count(widths[:end]) for end in range(2, len(widths))])
    return [part.reshape(-1, width) for part, width in zip(parts, widths[1:], strict=True)]


class Mlp:
    """A trainable MLP with its own Adam optimiser.

    Attributes:
        layers: a (fan_in + 1, fan_out) view of `weights.flat` for each layer. The last row is the bias.
        gradient: the gradient from the last `backward`, in the order of `weights.flat`.
    """

    def __init__(self, widths: Sequence[int], flat: np.ndarray) -> None:
        self.widths, self.weights = list(widths), Weights(np.array(widths), flat)
        self.gradient = np.zeros_like(flat)
        self.layers, self._layer_grads = _layer_views(widths, flat), _layer_views(widths, self.gradient)
        self._adam = Adam(flat, beta1=0.9, beta2=0.99, eps=1e-8)
        self._activations: list[np.ndarray] = []

    def __reduce__(self) -> tuple[object, ...]:
        return Mlp, (self.widths, self.weights.flat)  # pickled views would no longer share memory

    @classmethod
    def random(cls, widths: Sequence[int], generator: np.random.Generator) -> Self:
        """A network with He initialisation, whose last layer is scaled down so that outputs start near 0."""
        network = cls(widths, np.zeros(weight_count(widths), np.float32))
        for layer in network.layers:
            layer[:-1] = generator.normal(0, (2 / (len(layer) - 1)) ** 0.5, layer[:-1].shape)
        network.layers[-1] *= 0.01
        return network

    def forward(self, inputs: np.ndarray) -> np.ndarray:
        """Map float32 (batch, inputs) to (batch, outputs), and keep the activations for `backward`."""
        self._activations = [inputs]
        for layer in self.layers:
            self._activations.append(self._activations[-1] @ layer[:-1])
            floor = np.float32(-np.inf if layer is self.layers[-1] else 0)
            _add_bias_and_clamp(self._activations[-1], layer[-1], floor)
        return self._activations.pop()

    def forward_in_chunks(self, inputs: np.ndarray) -> np.ndarray:
        """The outputs for a batch of any size, in little memory. `backward` cannot follow it."""
        chunks = np.array_split(inputs, len(inputs) // 4096 + 1)
        return np.concatenate([self.forward(chunk) for chunk in chunks])

    def backward(self, grads: np.ndarray) -> None:
        """Backpropagate `grads`, the (batch, outputs) gradient of a loss at the last `forward`.

        For each layer y = x W + b this writes dL/dW = x^T dL/dy and dL/db = sum(dL/dy) to `gradient`, and
        passes dL/dx = (dL/dy W^T) * (x > 0) to the layer before.
        """
        ones = np.ones(len(grads), np.float32)
        for depth in reversed(range(len(self.layers))):
            activations, gradient = self._activations[depth], self._layer_grads[depth]
            np.matmul(activations.T, grads, out=gradient[:-1])
            np.matmul(ones, grads, out=gradient[-1])
            if depth:
                grads = np.dot(grads, self.layers[depth][:-1].T)
                _relu_backward(grads.reshape(-1), activations.reshape(-1))

    def optimizer_step(self, grads: np.ndarray, learning_rate: float, max_grad_norm: float = np.inf) -> None:
        """Backpropagate `grads`, clip the gradient's norm to `max_grad_norm`, and take one Adam step."""
        self.backward(grads)
        if (norm := float(np.linalg.norm(self.gradient))) > max_grad_norm:
            self.gradient *= max_grad_norm / norm
        self.weights.flat[:] -= learning_rate * self._adam.direction(self.gradient)
