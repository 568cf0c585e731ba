"""The decorators through which swapgym uses numba.

Python calls a `kernel`, and kernels call `inline` helpers and `generic` functions. Kernels fill arrays that
the caller owns and do not check bounds, so Python validates first. Most run without reference counting, which
would cost more than a model's step does, and release the GIL.
"""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.extending import overload

from ..errors import SwapGymError
from ..utils.source_hash import is_swapgym
from .kernel_cache import USERS_TUPLES, KernelCache, runs_users_code
from .user_code.checked_compiler import CheckedCopier
from .user_code.exact_compiler import with_basic_checks

Function = TypeVar("Function", bound=Callable[..., object])

INTERPRETED = bool(numba.config.DISABLE_JIT)


def _supported(**options: object) -> dict[str, object]:
    """Those of these undocumented numba options that the installed release has. They affect only speed."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def _pipeline(compiler: str) -> dict[str, object]:
    """The option that selects a compiler of `helper_compiler.py`, or none if this numba cannot run it."""
    try:
        from . import helper_compiler
    except (ImportError, AttributeError):
        return {}
    return {"pipeline_class": getattr(helper_compiler, compiler)}


WITHOUT_REFERENCE_COUNTS = _supported(_nrt=False)
_OPTIONS = {"error_model": "numpy", **_supported(no_cfunc_wrapper=True)}
_OPTIMISED_INLINE = {**_OPTIONS, **WITHOUT_REFERENCE_COUNTS, **_supported(forceinline=True)}
_INLINE = {**_OPTIMISED_INLINE, **_pipeline("HelperCompiler")}
_SUBROUTINE = {**_INLINE, **_supported(forceinline=False)}
_GUARDED = {**_INLINE, "pipeline_class": with_basic_checks(_INLINE.get("pipeline_class", Compiler))}
_IMPLEMENTATIONS: dict[Callable[..., object], dict[type, Any]] = {}
# The (generic function, class) pairs whose implementation is already in use, and so cannot change.
_COMPILED_IN: set[tuple[Callable[..., object], type]] = set()


def _compile(function: Callable[..., object], **options: object) -> Any:
    if not INTERPRETED:
        return numba.njit(function, **options)
    # Compiled integers wrap around and compiled floats divide by zero without a word.
    interpreted: Any = np.errstate(all="ignore")(function)
    interpreted.py_func = function
    return interpreted


def _cached(function: Function, **options: object) -> Function:
    dispatcher = _compile(function, **{"nogil": True, **_OPTIONS, **_pipeline("KernelCompiler"), **options})
    dispatcher._cache = KernelCache(function)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It cannot allocate or assign to slices."""
    return _cached(function, **WITHOUT_REFERENCE_COUNTS)


def atomic_kernel(function: Function) -> Function:
    """A `kernel` that keeps the GIL, so that no other thread can change its arrays halfway through."""
    return _cached(function, nogil=False, **WITHOUT_REFERENCE_COUNTS)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that makes arrays of its own."""
    return _cached(function, **_supported(_nrt=True))


def reducing_kernel(function: Function) -> Function:
    """Compile a kernel that takes maxima of finite numbers, which only then become vector instructions."""
    return _cached(function, **WITHOUT_REFERENCE_COUNTS, fastmath={"nnan", "nsz"})


class _Helper(CPUDispatcher):
    """The dispatcher of an inline helper. Its Python wrapper is compiled only if Python calls it.

    That wrapper costs more to compile than most helpers do.
    """

    @cached_property
    def _for_python(self) -> Callable[..., object]:
        return numba.njit(self.py_func, **_OPTIMISED_INLINE)

    def __call__(self, *arguments: object, **keywords: object) -> object:
        return self._for_python(*arguments, **keywords)


def _helper(function: Function, options: dict[str, object]) -> Function:
    helper = _compile(function, **options, **_supported(no_cpython_wrapper=True))
    if not INTERPRETED:
        helper.__class__ = _Helper
    return helper


def inline(function: Function) -> Function:
    """Compile a small function into the kernels that call it. It must not return an array."""
    return _helper(function, _INLINE)


def subroutine(function: Function) -> Function:
    """`inline`, but for a long function with several callers, which then share one copy of it."""
    return _helper(function, _SUBROUTINE)


def optimised_inline(function: Function) -> Function:
    """`inline`, but optimised by itself first. That is faster for long loops whose length no caller knows."""
    return _helper(function, _OPTIMISED_INLINE)


def summing_inline(function: Function) -> Function:
    """`optimised_inline` for sums of finite numbers in any order, so that they can be vectorised."""
    return _helper(function, {**_OPTIMISED_INLINE, "fastmath": {"nnan", "nsz", "reassoc", "contract"}})


def generic(declaration: Function) -> Function:
    """Declare a compiled function that each model or policy implements for its own named tuple.

    The class of the first argument picks the implementation when the calling kernel is compiled. A class
    that has none takes its base class's, or else the declaration's own body. For a user's class, all of
    that code checks its indices.
    """
    implementations: dict[type, Any] = {object: inline(declaration)}

    def implementation(tuple_class: type) -> Any:
        _COMPILED_IN.add((call, tuple_class))
        return next(implementations[base] for base in tuple_class.__mro__ if base in implementations)

    @wraps(declaration)
    def call(first: tuple[object, ...], *rest: object) -> object:
        return implementation(type(first))(first, *rest)

    @overload(call, strict=False, jit_options=_INLINE)
    def pick(first: numba.types.BaseNamedTuple, *rest: numba.types.Type) -> object:
        return None if runs_users_code(first.instance_class) else implementation(first.instance_class).py_func

    @overload(call, strict=False, jit_options={**_GUARDED, "boundscheck": True})
    def pick_checked(first: numba.types.BaseNamedTuple, *rest: numba.types.Type) -> object:
        if not runs_users_code(first.instance_class):
            return None
        return CheckedCopier(**_GUARDED).copy(implementation(first.instance_class).py_func)

    _IMPLEMENTATIONS[call] = implementations
    return call  # type: ignore[return-value]


def implements(declared: Callable[..., object], tuple_class: type) -> Callable[[Function], Function]:
    """Make the decorated function the body of the generic `declared` for `tuple_class`."""

    def register(function: Function) -> Function:
        if (declared, tuple_class) in _COMPILED_IN:
            raise SwapGymError(
                f"{declared.__name__} is already compiled for {tuple_class.__name__}, so it cannot change; "
                "implement it for a new subclass of that named tuple"
            )
        if not is_swapgym(function) and tuple_class not in USERS_TUPLES:
            USERS_TUPLES.add(tuple_class)
            # numba tells named tuples apart by name, and would run the old code for a notebook's new class.
            tuple_class.__name__ += f"_{len(USERS_TUPLES)}"
        _IMPLEMENTATIONS[declared][tuple_class] = compiled = inline(function)
        return compiled

    return register


def implementations_for(tuple_class: type) -> dict[Callable[..., object], Callable[..., object]]:
    """By generic function, the bodies that a user has given this very class."""
    found = {declared: by_class.get(tuple_class) for declared, by_class in _IMPLEMENTATIONS.items()}
    return {
        declared: body.py_func for declared, body in found.items() if body and not is_swapgym(body.py_func)
    }


def users_implementations(tuple_class: type) -> list[Callable[..., object]]:
    """The bodies of generic functions that a user has given this class, or a base of it."""
    return [body for base in tuple_class.__mro__ for body in implementations_for(base).values()]


def bind(dispatcher: Any, *arguments: object) -> Callable[..., Any]:
    """A kernel's entry point for exactly these argument types, without numba's dispatch on each call."""
    if INTERPRETED:
        return dispatcher
    return dispatcher.compile(tuple(numba.typeof(argument) for argument in arguments))
