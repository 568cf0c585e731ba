"""Makes the rows of `released.py` work, without importing any module before it is asked for.

An old path gives the very module that replaced it, so no class exists twice. A module gets its old names
when it loads, through a `__getattr__` that runs only if the ordinary look-up fails.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import TYPE_CHECKING, cast

from .released import RELEASED, Removed

if TYPE_CHECKING:
    from importlib.abc import Loader

_PREFIX = "swapgym."
_MOVED = {_PREFIX + old: f"{_PREFIX}{new}" for old, new in RELEASED.items() if ":" not in old}


def _rows_by_module() -> dict[str, dict[str, str | Removed]]:
    """The rows of names and members, under the path that their module has now."""
    rows: dict[str, dict[str, str | Removed]] = {}
    for old, new in RELEASED.items():
        path, _, name = (_PREFIX + old).partition(":")
        if name:
            rows.setdefault(_MOVED.get(path, path), {})[name] = new
    return rows


_ROWS = _rows_by_module()


def _resolve(place: str) -> object:
    path, _, name = place.partition(":")
    return getattr(import_module(_PREFIX + path), name)


class _OtherName:
    """A class's member under a second name. It is a descriptor, so that assignments reach the member too."""

    def __init__(self, owner: type, name: str, member: str) -> None:
        self._owner, self._name, self._member = owner, name, member

    def __get__(self, instance: object, kind: type) -> object:
        if next(base for base in kind.__mro__ if self._name in vars(base)) is self._owner:
            return getattr(kind if instance is None else instance, self._member)
        # This is an override's call of `super()`, which an ordinary look-up would send back to the override.
        found = next(vars(base)[self._member] for base in self._owner.__mro__ if self._member in vars(base))
        return found.__get__(instance, kind) if hasattr(found, "__get__") else found

    def __set__(self, instance: object, value: object) -> None:
        setattr(instance, self._member, value)

    def __delete__(self, instance: object) -> None:
        delattr(instance, self._member)


def _pair_names(kind: type, old: str, new: str) -> None:
    """Whichever of the two names a class or its mixin defines, the other now leads to it."""
    defining = [vars(base) for base in kind.__mro__ if old in vars(base) or new in vars(base)]
    nearest = defining[0] if defining else {new: None}  # an attribute of instances
    if old not in nearest:
        setattr(kind, old, _OtherName(kind, old, new))
    elif new not in nearest and not isinstance(nearest[old], _OtherName):
        setattr(kind, new, _OtherName(kind, new, old))
    subclasses: list[type] = kind.__subclasses__()
    for subclass in subclasses:
        _pair_names(subclass, old, new)


def _rename_in_pickles(base: type, old: str, new: str) -> None:
    """Give `base` a `__setstate__` that renames an attribute, and otherwise restores as pickle would."""
    own = vars(base).get("__setstate__")

    def __setstate__(instance: object, state: object) -> None:
        if isinstance(state, dict):
            state = {new if name == old else name: value for name, value in state.items()}
        inherited = getattr(super(base, instance), "__setstate__", None)
        if own is not None:
            own(instance, state)
        elif inherited is not None:
            inherited(state)
        elif isinstance(state, tuple):  # from a subclass with slots
            attributes, slots = state
            __setstate__(instance, attributes or {})
            for name, value in slots.items():
                setattr(instance, name, value)
        else:
            vars(instance).update(state)  # type: ignore[call-overload]

    base.__setstate__ = __setstate__  # type: ignore[attr-defined]


def _forward_member(base: type, old: str, new: str) -> None:
    earlier = vars(base).get("__init_subclass__")

    def __init_subclass__(kind: type, **keywords: object) -> None:
        _pair_names(kind, old, new)
        if earlier is None:
            super(base, kind).__init_subclass__(**keywords)  # type: ignore[arg-type]
        else:
            earlier.__get__(None, kind)(**keywords)

    _pair_names(base, old, new)
    base.__init_subclass__ = classmethod(__init_subclass__)  # type: ignore[assignment]
    _rename_in_pickles(base, old, new)


class _PackageWithHiddenModule(ModuleType):
    """One of its old names is also a submodule's, which an import would otherwise bind over it."""

    def __setattr__(self, name: str, value: object) -> None:
        if name not in _ROWS[self.__name__] or value is not sys.modules.get(f"{self.__name__}.{name}"):
            super().__setattr__(name, value)

    def __reduce__(self) -> tuple[object, ...]:
        return import_module, (self.__name__,)  # cloudpickle knows only the plain class of modules


def _forward_names(module: ModuleType, names: dict[str, str | Removed]) -> None:
    path, namespace = module.__name__, vars(module)
    earlier, is_package = namespace.get("__getattr__"), "__path__" in namespace
    kept = [name for name, new in names.items() if isinstance(new, str) and name != "*"]

    def __getattr__(name: str) -> object:
        new = names.get(name)
        if isinstance(new, str):
            return _resolve(new)
        if isinstance(new, Removed):
            raise AttributeError(f"{name} is no longer in swapgym; {new.advice}")
        if name == "__all__" and names:  # for `import *`
            moved = vars(import_module(f"{_PREFIX}{names['*']}")) if "*" in names else {}
            return [*(own for own in namespace | moved if not own.startswith("_")), *kept]
        # A program may rely on a submodule that some other import used to load.
        if is_package and name.isidentifier() and not name.startswith("_") and find_spec(f"{path}.{name}"):
            return import_module(f"{path}.{name}")
        if "*" in names and not name.startswith("__"):
            return _resolve(f"{names['*']}:{name}")
        if earlier is not None:
            return earlier(name)
        raise AttributeError(f"module {path!r} has no attribute {name!r}")

    namespace["__getattr__"] = __getattr__
    if "__all__" in namespace:
        namespace["__all__"] = [*dict.fromkeys([*namespace["__all__"], *kept])]
    if is_package and any(find_spec(f"{path}.{name}") for name in kept):
        module.__class__ = _PackageWithHiddenModule


def _apply_rows(module: ModuleType) -> None:
    rows = _ROWS.get(module.__name__, {})
    if rows or "__path__" in vars(module):
        _forward_names(module, {name: new for name, new in rows.items() if "." not in name})
    for name, new in rows.items():
        class_name, _, member = name.partition(".")
        if member and isinstance(new, str):
            _forward_member(getattr(module, class_name), member, new)


class _OldPathLoader:
    def create_module(self, spec: ModuleSpec) -> None:
        import_module(_MOVED[spec.name])  # first, so that no other thread finds an empty module meanwhile

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = sys.modules[_MOVED[module.__name__]]  # an import returns this entry

    def get_code(self, name: str) -> CodeType:
        """For `python -m` with an old path."""
        program = f"import runpy; runpy.run_module({_MOVED[name]!r}, run_name='__main__', alter_sys=True)"
        return compile(program, name, "exec")


class _RowsLoader:
    """A module's own loader, and then its rows."""

    def __init__(self, loader: "Loader") -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> object:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        if module.__spec__ is not None:
            module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _apply_rows(module)


class _Finder:
    """Its loaders do not inherit from `importlib.abc`, whose import would slow that of swapgym."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in _MOVED:
            return ModuleSpec(name, cast("Loader", _OldPathLoader()))
        if not name.startswith(_PREFIX):
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                if spec.loader and (name in _ROWS or spec.submodule_search_locations is not None):
                    spec.loader = cast("Loader", _RowsLoader(spec.loader))
                return spec
        return None


_FINDER = _Finder()


def forward_released_names() -> None:
    """`import swapgym` calls this last."""
    if _FINDER in sys.meta_path:  # the package is being reloaded
        return _apply_rows(sys.modules["swapgym"])
    sys.meta_path.insert(0, _FINDER)
    for name, module in list(sys.modules.items()):
        if f"{name}.".startswith(_PREFIX) and name not in _MOVED:
            _apply_rows(module)
