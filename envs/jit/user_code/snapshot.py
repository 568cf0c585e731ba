"""A deep copy of a user's function, with the globals, classes and modules that it reads, and its digest.

`copy.deepcopy` shares functions, classes and modules. Here the user's own are copied too, so that an env
keeps the rules that it was made with, and a cache can tell when a constant has changed.
"""

import builtins
import copy
import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterator
from enum import Enum
from functools import cached_property, lru_cache
from pathlib import Path
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from numba.extending import is_jitted

from swapgym.envs.utils.source_hash import top_package

NUMERIC_LIBRARIES = ("numpy", "numba", "math", "cmath", "operator", "builtins", "random", "scipy")
_IMMUTABLE = (type(None), bool, int, float, complex, str, bytes, range, type(Ellipsis), object)
_INSTALLED = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")]
MEMOISED = type(lru_cache(len))


def nested_codes(code: CodeType) -> Iterator[CodeType]:
    """`code`, and that of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_codes(constant)


def global_names(function: FunctionType) -> set[str]:
    """The names that a function looks up as globals. `draws.arrivals` is no use of a global `arrivals`."""
    instructions = (
        instruction for code in nested_codes(function.__code__) for instruction in dis.get_instructions(code)
    )
    return {
        instruction.argval
        for instruction in instructions
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    }


def line_of(code: CodeType, instruction: dis.Instruction) -> int:
    """The line number of an instruction of `code`."""
    return (instruction.positions and instruction.positions.lineno) or code.co_firstlineno


def is_numeric_library(module_name: object) -> bool:
    """Whether a module belongs to a library that numba knows, and that is therefore never copied."""
    return top_package(module_name) in NUMERIC_LIBRARIES


@lru_cache(maxsize=1024)
def _is_installed(file: str) -> bool:
    return any(map(Path(file).resolve().is_relative_to, _INSTALLED))


class ModuleCopy:
    """The members of a module that the code mentions. Any other is read from the module itself."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> object:
        if name.startswith("__") or name == "_module":
            raise AttributeError(name)
        return getattr(self._module, name)


class _Reduced(NamedTuple):
    """An object whose `copy.copy` is the object that `parts` describe, by the pickle protocol."""

    parts: tuple[object, ...]

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        return self.parts


class Snapshot:
    """A deep copy of a user's function, and a digest of all that was copied.

    Attributes:
        function: the copy.
        digest: a hash of its bytecode and of every value that it reads.
        functions: the user's functions that it may call, itself first, each with the outer values that it
            names.
        names: the attributes and the strings that those functions mention.
        complete: False if something could be neither copied nor hashed. The digest then cannot key a cache.
    """

    def __init__(self, function: object) -> None:
        self.functions: dict[FunctionType, dict[str, object]] = {}
        self.names, self.complete = set[str](), True
        self._home = top_package(getattr(function, "__module__", None))
        self._hash = hashlib.sha256()
        self._copies: dict[int, tuple[int, object, object]] = {}  # by id: order, original and copy
        self._namespaces: list[tuple[dict[str, object], object]] = []  # members not yet copied, and whose
        self.function: FunctionType = self._copy(function)
        # A class or a module can be passed around, so its members count whichever function names them.
        while found := [
            (members, name, owner)
            for members, owner in self._namespaces
            for name in sorted(members)
            if name in self.names or (isinstance(owner, type) and _is_special_method(name, members[name]))
        ]:
            for members, name, owner in found:
                self._add_to_hash(name)
                member = self._copy(members.pop(name))
                if owner is not None:
                    setattr(owner, name, member)
        self.digest = self._hash.hexdigest()

    def _add_to_hash(self, *values: object) -> None:
        self._hash.update(repr(values).encode())

    def _is_users(self, module_name: object) -> bool:
        package = top_package(module_name)
        if package in (*NUMERIC_LIBRARIES, "swapgym", *sys.builtin_module_names):
            return False
        file = getattr(sys.modules.get(str(module_name)), "__file__", None)
        return package in (self._home, "__main__") or not (file and _is_installed(file))

    def _remember(self, value: object, copied: Any) -> Any:
        order = self._copies.get(id(value), (len(self._copies),))[0]
        self._copies[id(value)] = (order, value, copied)
        return copied

    def _copy(self, value: Any) -> Any:
        """Copy a value and add it to the hash. An object that is met twice is copied once."""
        kind = type(value)
        if kind in _IMMUTABLE or isinstance(value, np.generic | np.dtype | np.ufunc):
            self._add_to_hash(value if kind is not object else kind)
            if kind is str:
                self.names.add(value)
            return value
        if kind is tuple:
            self._add_to_hash(kind, len(value))
            return tuple(map(self._copy, value))
        if id(value) in self._copies:
            order, _, copied = self._copies[id(value)]
            self._add_to_hash("again", order)
            self.complete &= copied is not _Reduced  # a cycle, which keeps the original
            return value if copied is _Reduced else copied
        self._remember(value, _Reduced)
        try:
            return self._remember(value, self._copy_new(value))
        except Exception:  # an open file, say
            self.complete = False
            return self._remember(value, value)

    def _copy_new(self, value: Any) -> object:
        kind = type(value)
        if is_jitted(value):
            return self._copy(value.py_func)
        if kind is MEMOISED:
            return lru_cache(**value.cache_parameters())(self._copy(value.__wrapped__))
        if kind is FunctionType and self._is_users(value.__globals__.get("__name__")):
            return self._copy_function(value)
        if isinstance(value, type) and self._is_users(value.__module__):
            return self._copy_class(value)
        if isinstance(value, ModuleType | ModuleCopy):
            return self._copy_module(value)
        if isinstance(value, FunctionType | BuiltinFunctionType | type) and not _holds_state(value):
            self._add_to_hash(value.__module__, value.__qualname__)
            return value
        if isinstance(value, Enum):
            self._copy((kind, value.name, value.value))
            return value
        self._add_to_hash(kind.__qualname__)
        if kind is np.ndarray and not value.dtype.hasobject:
            self._add_to_hash(value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest())
            return value.copy()
        if kind in (set, frozenset):
            return kind(map(self._copy, sorted(value, key=repr)))
        if kind is list:
            return list(map(self._copy, value))
        if kind is dict:
            return dict(map(self._copy, value.items()))
        if kind is property:
            return property(*self._copy((value.fget, value.fset)))
        if kind in (staticmethod, classmethod):
            return kind(self._copy(value.__func__))
        return self._copy_instance(value)

    def _copy_instance(self, value: object) -> object:
        if isinstance(reduced := value.__reduce_ex__(4), str):  # a library's own global
            self._add_to_hash(reduced)
            return value
        make, arguments, state, items, pairs, *_ = (*reduced, None, None, None)
        if isinstance(state, dict):
            cached = [name for name in state if isinstance(getattr(type(value), name, 0), cached_property)]
            state = {name: entry for name, entry in state.items() if name not in cached}
        make, arguments, state, items, pairs = self._copy(
            (make, arguments, state, items and tuple(items), pairs and tuple(pairs))
        )
        return copy.copy(_Reduced((make, arguments, state, items and iter(items), pairs and iter(pairs))))

    def _copy_function(self, function: FunctionType) -> FunctionType:
        code = function.__code__
        cells = {name: CellType() for name in code.co_freevars}
        scope = {"__builtins__": builtins, "__name__": function.__globals__.get("__name__")}
        copied = FunctionType(code, scope, function.__name__, None, tuple(cells.values()))
        self._remember(function, copied)  # first, for a function that calls itself
        outer = self.functions[copied] = {}
        for part in nested_codes(code):
            self._add_to_hash(part.co_code, part.co_names, part.co_varnames, part.co_argcount)
            self.names.update(part.co_names)
            for constant in part.co_consts:
                self._hash_constant(constant)
        for name in sorted(global_names(function) & function.__globals__.keys()):
            self._add_to_hash(name)
            outer[name] = scope[name] = self._copy(function.__globals__[name])
        for name, cell in zip(cells, function.__closure__ or (), strict=True):
            outer[name] = cells[name].cell_contents = self._copy(cell.cell_contents)
        copied.__defaults__ = self._copy(function.__defaults__)
        copied.__kwdefaults__ = self._copy(function.__kwdefaults__)
        self._namespaces.append((dict(vars(function)), copied))
        return copied

    def _hash_constant(self, constant: object) -> None:
        if isinstance(constant, frozenset):
            self._copy(tuple(sorted(constant, key=repr)))
        elif not isinstance(constant, CodeType):
            self._copy(constant)

    def _copy_class(self, kind: type) -> type:
        """Copy a class. One with a metaclass, slots or hooks is only hashed: a copy would run those."""
        self._add_to_hash(kind.__name__)
        members = {name: m for name, m in vars(kind).items() if name not in ("__dict__", "__weakref__")}
        self._remember(kind, kind)
        bases = self._copy(kind.__bases__)
        plain = type(kind) is type and not any(
            {"__slots__", "__init_subclass__"} & vars(base).keys() for base in kind.__mro__[:-1]
        )
        copied = type(kind.__name__, bases, members) if plain else None
        self._namespaces.append((members, copied))
        return copied or kind

    def _copy_module(self, value: ModuleType | ModuleCopy) -> object:
        module = value._module if isinstance(value, ModuleCopy) else value
        self._add_to_hash(module.__name__)
        if is_numeric_library(module.__name__):
            return module
        copied = ModuleCopy(module)
        self._namespaces.append((vars(module) | vars(value), copied))
        return copied


def _is_special_method(name: str, member: object) -> bool:
    """Whether a member is a method such as `__call__`, which code calls without naming it."""
    return name.startswith("__") and isinstance(member, FunctionType)


def _holds_state(function: object) -> bool:
    """Whether a function is a method of an object, as `TABLE.get` is."""
    return not isinstance(getattr(function, "__self__", None), ModuleType | type | None)
