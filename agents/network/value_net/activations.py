"""The value net's hidden layer and its gradient, in float32. The activation is a smoothed ReLU.

    phi(z) = 0 for z < 0,  z^2 / 2 for 0 <= z <= 1,  z - 1/2 for z > 1;    phi'(z) = clip(z, 0, 1)

`preacts` are the pre-activations z and `weights` the output weights, each (hidden,).
"""

import numpy as np

from swapgym.envs.jit.decorators import summing_inline

_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)


@summing_inline
def axpy(factor: float, source: np.ndarray, out: np.ndarray) -> None:
    """out += factor * source."""
    scale = np.float32(factor)
    for n in range(len(out)):
        out[n] += scale * source[n]


@summing_inline
def dot(first: np.ndarray, second: np.ndarray) -> float:
    result = _ZERO
    for n in range(len(first)):
        result += first[n] * second[n]
    return float(result)


@summing_inline
def forward(weights: np.ndarray, preacts: np.ndarray, steps: int, direction: np.ndarray) -> float:
    """The layer's output after a move: weights . phi(preacts + steps * direction)."""
    result, scale = _ZERO, np.float32(steps)
    for n in range(len(preacts)):
        z = preacts[n] + scale * direction[n]
        grad = z if z > _ZERO else _ZERO
        grad = grad if grad < _ONE else _ONE
        result += weights[n] * grad * (z - _HALF * grad)
    return float(result)


@summing_inline
def backward(
    error: float, weights: np.ndarray, preacts: np.ndarray, weight_grad: np.ndarray, preact_grad: np.ndarray
) -> None:
    """Fill weight_grad = error * phi(preacts) and preact_grad = error * weights * phi'(preacts)."""
    scale = np.float32(error)
    for n in range(len(preacts)):
        grad = preacts[n] if preacts[n] > _ZERO else _ZERO
        grad = grad if grad < _ONE else _ONE
        weight_grad[n] = scale * grad * (preacts[n] - _HALF * grad)
        preact_grad[n] = scale * grad * weights[n]
