"""Optional dependencies."""

from importlib.util import find_spec

from ..errors import SwapGymError


class MissingExtraError(SwapGymError, ImportError):
    """A feature needs an extra that is not installed."""


def require(extra: str, *modules: str) -> None:
    """Raise `MissingExtraError`, which names the extra to install, if one of `modules` is missing."""
    missing = [module for module in modules if find_spec(module) is None]
    if missing:
        raise MissingExtraError(
            f"this needs {' and '.join(missing)}, from swapgym's {extra!r} extra; "
            f'install it from the project\'s folder with: pip install ".[{extra}]"'
        )
