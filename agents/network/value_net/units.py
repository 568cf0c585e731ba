"""The net's arithmetic, in float32. A hidden unit is 0 below 0, a parabola up to 1, and then a line."""

import numpy as np

from ....envs.jit.decorators import summing_inline

_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)


@summing_inline
def add_times(factor: float, source: np.ndarray, out: np.ndarray) -> None:
    times = np.float32(factor)
    for n in range(len(out)):
        out[n] += times * source[n]


@summing_inline
def dot(first: np.ndarray, second: np.ndarray) -> float:
    result = _ZERO
    for n in range(len(first)):
        result += first[n] * second[n]
    return float(result)


@summing_inline
def output(weights: np.ndarray, inputs: np.ndarray, steps: int, direction: np.ndarray) -> float:
    """Of the units, once their `inputs` have gone `steps` times along `direction`."""
    result, times = _ZERO, np.float32(steps)
    for n in range(len(inputs)):
        level = inputs[n] + times * direction[n]
        slope = level if level > _ZERO else _ZERO
        slope = slope if slope < _ONE else _ONE
        result += weights[n] * slope * (level - _HALF * slope)
    return float(result)


@summing_inline
def backpropagate(
    error: float, weights: np.ndarray, inputs: np.ndarray, by_weight: np.ndarray, by_input: np.ndarray
) -> None:
    """Fill the gradients of `error` times the output."""
    times = np.float32(error)
    for n in range(len(inputs)):
        slope = inputs[n] if inputs[n] > _ZERO else _ZERO
        slope = slope if slope < _ONE else _ONE
        by_weight[n] = times * slope * (inputs[n] - _HALF * slope)
        by_input[n] = times * slope * weights[n]
