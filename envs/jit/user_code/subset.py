"""The subset of Python in which a user's rule is compiled: that in which numba gives Python's results."""

import builtins
import dis
import math
import operator
from collections.abc import Callable, Container, Mapping
from enum import IntEnum
from types import FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import ir

from swapgym.envs.utils.source_hash import top_package

from . import arithmetic_checks
from .snapshot import line_of, nested_codes


def _members(module: ModuleType, names: str) -> set[object]:
    return {getattr(module, name) for name in names.split()}


TO_INTEGER = {int, round, math.floor, math.ceil, math.trunc}
MATH = _members(math, "sqrt exp expm1 log log1p log2 log10 pow sin cos tan atan atan2 tanh erf erfc")
NUMPY = _members(
    np,
    "abs all any arange argmax argmin array ceil cos count_nonzero cumsum dot exp floor interp isfinite "
    "isinf log log1p max maximum mean min minimum ones searchsorted sign sin sqrt sum tanh where zeros",
)
_PLAIN = _members(builtins, "abs bool enumerate float len max min print range slice sum zip")
_PLAIN |= _members(math, "fabs isfinite isinf isnan") | {np.int64, np.float64}
_GUARDS = {arithmetic_checks.require_equal, arithmetic_checks.require_exponent}
_STAND_INS = {np.clip: arithmetic_checks.clip, math.comb: arithmetic_checks.comb}
_ATTRIBUTES = set("all any append argmax argmin copy count cumsum index max mean min shape size sum".split())  # noqa: SIM905
_SUMS = (operator.add, operator.iadd, operator.sub, operator.isub, operator.neg, operator.pos)
_LIST_AS_ARRAY = "it works on whole arrays beside a long or sliced list; make that list a NumPy array"
_LARGEST_CONSTANT = 2**62
LONGEST_TUPLE = 200  # longer lists compile faster as arrays


class NotCompilable(Exception):
    """A line of a user's code is outside the subset."""

    def __init__(self, cause: str, file: str, line: int) -> None:
        super().__init__(cause)
        self.file, self.line = file, line


def refusal(cause: str, statement: ir.Stmt) -> NotCompilable:
    return NotCompilable(cause, statement.loc.filename, statement.loc.line)


class Compilation:
    """What the functions of one rule share while they are compiled.

    Args:
        functions: the user's, which are compiled where they are called.
        lists_as_arrays: whether even short lists become arrays, which can be sliced and given to NumPy.
        compiler: numba's `pipeline_class`.
    """

    def __init__(self, functions: Container[object], lists_as_arrays: bool, compiler: type) -> None:
        self._functions, self._lists_as_arrays, self._compiler = functions, lists_as_arrays, compiler
        self._dispatchers: dict[Callable[..., object], Any] = {}
        self.has_list_arrays = False  # lists became arrays, for which `+`, `==` and truth differ
        self.has_numpy = False  # NumPy is used, and its booleans add up as `or`
        self.typed: list[tuple[ir.FunctionIR, dict[str, types.Type]]] = []  # each function, with its types

    def dispatcher(self, function: Callable[..., object]) -> Any:
        if function not in self._dispatchers:
            self._dispatchers[function] = numba.njit(
                function, boundscheck=True, pipeline_class=self._compiler
            )
        return self._dispatchers[function]

    def constant(self, value: Any) -> object:
        """`value` as compiled code can read it. A `TypeError` says why there is no such form."""
        kind = type(value)
        self.has_numpy |= isinstance(value, np.ndarray | np.generic)
        if isinstance(value, IntEnum) or kind in (np.int64, np.float64, np.bool_):
            return self.constant(int(value) if isinstance(value, IntEnum) else value.item())
        if value is None or kind is str or (kind is float and not math.isnan(value)):
            return value
        if kind in (bool, int) and abs(value) < _LARGEST_CONSTANT:
            return value
        if kind is np.ndarray and value.dtype in (np.int64, np.float64, np.bool_):
            self.constant(value.max(initial=0)), self.constant(value.min(initial=0))
            return value
        if kind in (list, tuple, range) and len(value) < 10**7:
            return self._sequence(tuple(map(self.constant, value)))
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            return kind(*map(self.constant, value))
        if callable(value):
            return self._callable(value)
        raise TypeError(f"it uses a {kind.__name__}" if kind not in (int, float) else f"it uses {value:.3g}")

    def _sequence(self, entries: tuple[Any, ...]) -> object:
        try:
            array = np.array(entries)
        except ValueError:  # rows of unequal length
            return entries
        if array.dtype.kind not in "bif" or not array.size or hasattr(entries[0], "_fields"):
            return entries
        if array.size <= LONGEST_TUPLE and not self._lists_as_arrays:
            return tuple(array.tolist()) if array.ndim == 1 else entries
        self.has_list_arrays = True
        return array

    def _callable(self, value: Any) -> object:
        value = _STAND_INS.get(value, value)
        if value in self._functions or value in (*_STAND_INS.values(), arithmetic_checks.round_to):
            if (dispatcher := self.dispatcher(value)).is_compiling:
                raise TypeError("it is recursive")  # and could overflow the stack
            return dispatcher
        self.has_numpy |= value in NUMPY
        is_numbas = top_package(getattr(value, "__module__", "")) == "numba"
        is_error = isinstance(value, type) and issubclass(value, Exception)
        if value in TO_INTEGER | MATH | NUMPY | _PLAIN | _GUARDS or is_numbas or is_error:
            return value
        raise TypeError(f"it calls {getattr(value, '__name__', type(value).__name__)}")


def check_bytecode(function: FunctionType) -> None:
    """Raise `NotCompilable` for a generator, a closure, `try`, `with` or `del`."""
    for code in nested_codes(function.__code__):
        cause = None
        if code.co_name == "<genexpr>":
            cause = "it has a generator expression; a list comprehension, in [ ], compiles"
        elif code is not function.__code__ and code.co_freevars and code.co_name != "<listcomp>":
            cause = "it has a closure"
        if cause:
            raise NotCompilable(cause, code.co_filename, code.co_firstlineno)
        for instruction in dis.get_instructions(code):
            if instruction.opname in (
                "PUSH_EXC_INFO",
                "DELETE_FAST",
                "YIELD_VALUE",
            ):  # `except` would hide a guard
                raise NotCompilable(
                    "it has try, with, del or yield", code.co_filename, line_of(code, instruction)
                )


def _element(kind: types.Type) -> types.Type:
    return types.unliteral(getattr(kind, "dtype", kind))


def _why_not_type(kind: types.Type) -> str | None:
    element = _element(kind)
    if isinstance(kind, types.Set | types.DictType):  # whose order differs
        return "it uses a set or a dict"
    if isinstance(element, types.Number) and element not in (types.int64, types.float64):
        return f"it computes in {element}"
    return None


def _why_not_store(target: types.Type, value: types.Type) -> str | None:
    """The reason to refuse a store of several numbers, or None. `require_equal` checks single numbers."""
    narrows = _element(value) != _element(target) and _element(target) != types.float64
    is_many = isinstance(value, types.Array | types.Sequence | types.BaseTuple)
    return "it stores numbers in an array of another type" if is_many and narrows else None


def _why_not_operator(function: object, kinds: list[types.Type], compilation: Compilation) -> str | None:
    if function in (operator.is_, operator.is_not) and types.none not in kinds:
        return "it compares with `is`"
    if all(types.unliteral(kind) == types.boolean for kind in kinds) and (
        function is operator.invert or (compilation.has_numpy and function in _SUMS)
    ):
        return "it does arithmetic on booleans; put int(...) around them"
    arrays = [kind for kind in kinds if isinstance(kind, types.Array)]
    if function is operator.contains and all(array.ndim == 1 for array in arrays):
        return None
    if function is operator.ipow or (arrays and function in (operator.lshift, operator.rshift)):
        return f"it uses the operator {getattr(function, '__name__', function)}"
    return _LIST_AS_ARRAY if arrays and compilation.has_list_arrays else None


def _why_not_expression(
    value: ir.Expr, kinds: Mapping[str, types.Type], compilation: Compilation
) -> str | None:
    operands = [kinds[variable.name] for variable in value.list_vars()]
    if value.op in ("binop", "inplace_binop", "unary"):
        return _why_not_operator(value.fn, operands, compilation)
    if value.op == "getattr" and not isinstance(operands[0], types.Record | types.BaseNamedTuple):
        if isinstance(operands[0], types.Array) and compilation.has_list_arrays:
            return _LIST_AS_ARRAY
        return None if value.attr in _ATTRIBUTES else f"it uses .{value.attr}"
    if value.op == "call" and any(isinstance(kind, types.Array) for kind in operands):
        function = getattr(kinds[value.func.name], "typing_key", None)
        if function in (bool, arithmetic_checks.power) and compilation.has_list_arrays:
            return _LIST_AS_ARRAY
    return None


def check_types(
    function_ir: ir.FunctionIR, kinds: Mapping[str, types.Type], compilation: Compilation
) -> None:
    """Refuse what depends on the types that numba has inferred, which `kinds` has by variable."""
    for block in function_ir.blocks.values():
        for statement in block.body:
            cause = None
            if isinstance(statement, ir.SetAttr | ir.SetItem | ir.StaticSetItem):
                target = kinds[statement.target.name]
                if isinstance(target, types.Record):
                    target = target.typeof(
                        statement.attr if isinstance(statement, ir.SetAttr) else statement.index
                    )
                cause = _why_not_store(target, kinds[statement.value.name])
            elif isinstance(statement, ir.Assign):
                cause = _why_not_type(kinds[statement.target.name])
                if not cause and isinstance(statement.value, ir.Expr):
                    cause = _why_not_expression(statement.value, kinds, compilation)
            if cause:
                raise refusal(cause, statement)
