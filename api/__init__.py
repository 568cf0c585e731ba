"""Gymnasium environments for battery-swap stations, with exact optima to measure agents against.

Importing this package registers the environments. Everything else loads on first use, so that the
import costs no more than Gymnasium's own. `__init__.pyi` lists the public names.
"""

import lazy_loader

from swapgym.envs.registry import register_envs

from .forwarding import forward_released_names

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

register_envs()
forward_released_names()
