"""Surrogate models of a slow function on the unit cube, and their cross-validated errors."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.interpolate import RBFInterpolator

from swapgym.envs.utils.extras import require

require("surrogates", "sklearn")

from sklearn.exceptions import ConvergenceWarning  # noqa: E402
from sklearn.gaussian_process import GaussianProcessRegressor, kernels  # noqa: E402
from sklearn.linear_model import LinearRegression  # noqa: E402
from sklearn.model_selection import KFold  # noqa: E402
from sklearn.pipeline import make_pipeline  # noqa: E402
from sklearn.preprocessing import PolynomialFeatures  # noqa: E402

Surrogate = Callable[[np.ndarray], np.ndarray]
FOLDS = 10


def _polynomial(x: np.ndarray, y: np.ndarray, degree: int) -> Surrogate:
    return make_pipeline(PolynomialFeatures(degree), LinearRegression()).fit(x, y).predict


def _kriging(x: np.ndarray, y: np.ndarray) -> Surrogate:
    """Fit universal Kriging: a quadratic trend, and a Gaussian kernel with a length scale per variable."""
    trend = _polynomial(x, y, 2)
    kernel = kernels.ConstantKernel() * kernels.RBF([0.5] * x.shape[1], (0.03, 30))
    process = GaussianProcessRegressor(kernel + kernels.WhiteKernel(1e-3, (1e-6, 1)), normalize_y=True)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # a scale may be infinite
        process.fit(x, y - trend(x))
    return lambda points: trend(points) + process.predict(points)


def fit_all(x: np.ndarray, y: np.ndarray) -> dict[str, Surrogate]:
    """Fit the paper's five surrogates to `x`, (n, dimensions), and `y`, (n,). A mix is the mean of two."""
    cubic, radial, kriging = _polynomial(x, y, 3), RBFInterpolator(x, y, kernel="cubic"), _kriging(x, y)
    return {
        "polynomial": cubic,
        "radial basis": radial,
        "Kriging": kriging,
        "Kriging and polynomial": lambda points: (kriging(points) + cubic(points)) / 2,
        "radial basis and polynomial": lambda points: (radial(points) + cubic(points)) / 2,
    }


def cross_validated_errors(
    x: np.ndarray, y: np.ndarray, after_fold: Callable[[], object]
) -> dict[str, float]:
    """Each surrogate's NRMSE = sqrt(mean((held-out prediction - y)^2)) / (max y - min y)."""
    errors: dict[str, list[float]] = {}
    for train, test in KFold(FOLDS).split(x):
        for name, surrogate in fit_all(x[train], y[train]).items():
            errors.setdefault(name, []).extend(surrogate(x[test]) - y[test])
        after_fold()
    return {name: float(np.sqrt(np.mean(np.square(error))) / np.ptp(y)) for name, error in errors.items()}
