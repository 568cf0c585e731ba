"""A numba compiler for users' rules, whose code gives Python's result or raises.

numba differs from Python silently: integers overflow, `2 ** -1` is 0, an unbound variable reads as 0. So this
compiler takes only the subset of `subset.py`, and adds the run-time checks of `arithmetic_checks.py`. Where
either refuses, the caller runs Python itself (deoptimisation).
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from numba.core import compiler, compiler_machinery, ir_utils, typed_passes, untyped_passes

from .instrumentation import fold_constants, guard_arithmetic, guard_variables_and_powers
from .snapshot import Snapshot
from .subset import Compilation, check_bytecode, check_types

_current: ContextVar[Compilation] = ContextVar("compilation")


class _Pass(compiler_machinery.FunctionPass):
    def __init__(self) -> None:
        super().__init__()


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _GuardVariablesAndPowers(_Pass):
    _name = "swapgym_guard_variables_and_powers"

    def run_pass(self, state: Any) -> bool:
        guard_variables_and_powers(state.func_ir)
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
        return True


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _GuardArithmetic(_Pass):
    _name = "swapgym_guard_arithmetic"

    def run_pass(self, state: Any) -> bool:
        function_ir, compilation = state.func_ir, _current.get()
        guard_arithmetic(function_ir, fold_constants(function_ir, compilation), compilation)
        function_ir._definitions = ir_utils.build_definitions(function_ir.blocks)
        return True


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=True)
class _CollectTypes(_Pass):
    _name = "swapgym_collect_types"

    def run_pass(self, state: Any) -> bool:
        _current.get().typed.append((state.func_ir.copy(), dict(state.typemap)))
        return False


def with_basic_checks(base: Any) -> Any:
    """The compiler `base`, but raising on an unbound variable and on an integer to a negative power.

    That is enough for a subclass of `Model`, whose numbers are NumPy's and overflow in Python too.
    """

    class Guarded(base):
        def define_pipelines(self) -> list[compiler_machinery.PassManager]:
            (pipeline,) = super().define_pipelines()
            pipeline.add_pass_after(_GuardVariablesAndPowers, untyped_passes.InlineClosureLikes)
            pipeline.finalize()
            return [pipeline]

    return Guarded


class _ExactCompiler(with_basic_checks(compiler.Compiler)):  # type: ignore[misc]
    def define_pipelines(self) -> list[compiler_machinery.PassManager]:
        check_bytecode(self.state.func_id.func)
        (pipeline,) = super().define_pipelines()
        pipeline.add_pass_after(_GuardArithmetic, _GuardVariablesAndPowers)
        pipeline.add_pass_after(_CollectTypes, typed_passes.NopythonTypeInference)
        pipeline.finalize()
        return [pipeline]


@contextmanager
def compiling(snapshot: Snapshot, lists_as_arrays: bool) -> Iterator[Compilation]:
    """A block in which to compile the snapshot's functions. It raises if they are outside the subset."""
    token = _current.set(compilation := Compilation(snapshot.functions, lists_as_arrays, _ExactCompiler))
    try:
        yield compilation
    finally:
        _current.reset(token)
    # Only now is it known whether any of the functions uses NumPy, or a list as an array.
    for function_ir, kinds in compilation.typed:
        check_types(function_ir, kinds, compilation)
