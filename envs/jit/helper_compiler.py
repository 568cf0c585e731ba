"""numba compilers for kernels, and for the small functions that they inline.

numba optimises each function by itself before its callers inline it. A loop over a few entries is then
vectorised and unrolled for any length, and stays so in a caller that knows the length. `HelperCompiler`
leaves that to the caller, and makes no machine code for the function itself. Both compilers also leave out
passes that swapgym's code has no use for, because a first run mostly waits for them.

They rest on numba's private names. Should one of those go, kernels only get slower.
"""

import gc
from collections.abc import Callable
from contextlib import suppress

from llvmlite import ir
from numba.core import compiler, compiler_machinery, lowering, typed_passes, untyped_passes
from numba.core.targetconfig import ConfigStack

from ..utils.progress import Status
from ..utils.source_hash import is_swapgym

# Looked up on import, where the lack of one is noticed and forgiven.
_default_pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline
_DEFAULT_FLAGS = compiler.Flags().values()
_UNUSED_PASSES = {  # for `with`, closures, `inline="always"`, `literally` and `literal_unroll`
    untyped_passes.WithLifting,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
}
_COMPILING = Status("Compiling for a first run", "kernel")


class _Flags(compiler.Flags):
    """numba's options, with a fast `values`. Type inference hashes them for every overload that it tries."""

    def values(self) -> dict[str, object]:
        return _DEFAULT_FLAGS | self._values


class _NeverRun:
    """Stands in for the code generator of a library that is only ever linked into others."""

    def __init__(self, codegen: object) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> object:
        return getattr(self._codegen, name)

    def _add_module(self, module: object) -> None: ...

    def set_env(self, name: str, environment: object) -> None: ...


class _KernelLower(lowering.Lower):
    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        """Leave the unboxing of arguments unoptimised, except for an env's step, which keeps the GIL."""
        add_module = self.library.add_ir_module

        def add_unoptimised(module: ir.Module) -> None:
            if wrapper := module.globals.get(self.fndesc.llvm_cpython_wrapper_name):
                wrapper.attributes.add("noinline")
                wrapper.attributes.add("optnone")
            add_module(module)

        if release_gil:
            self.library.add_ir_module = add_unoptimised
        super().create_cpython_wrapper(release_gil)


class _PlainLower(lowering.Lower):
    """Lowers a function to LLVM IR without optimising it."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self.library._optimize_final_module = lambda: None
        with suppress(AttributeError):
            # A user's code may print, which needs the environment that comes with machine code.
            if self.flags.no_cpython_wrapper and is_swapgym(self.func_ir.func_id.func):
                self.library._codegen = _NeverRun(self.library._codegen)
                self.library._finalize_specific = lambda: None


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _KernelLowering(typed_passes.NativeLowering):
    _name = "swapgym_kernel_lowering"
    lowering_class = _KernelLower


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _PlainLowering(typed_passes.NativeLowering):
    _name = "swapgym_plain_lowering"
    lowering_class = _PlainLower


class KernelCompiler(compiler.CompilerBase):
    _lowering: type = _KernelLowering

    def compile_extra(self, function: Callable[..., object]) -> compiler.CompileResult:
        self.state.flags = _Flags(self.state.flags)
        if ConfigStack.top_or_none() is not None:  # another function is being compiled, and calls this one
            return super().compile_extra(function)
        collecting = gc.isenabled()
        gc.disable()  # numba makes millions of objects, which the collector would scan again and again
        try:
            with _COMPILING.piece():
                return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()

    def define_pipelines(self) -> list[compiler_machinery.PassManager]:
        pipeline = _default_pipeline(self.state)
        unused = _UNUSED_PASSES if is_swapgym(self.state.func_id.func) else set()
        pipeline.passes = [
            (self._lowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
            if step not in unused
        ]
        pipeline.finalize()
        return [pipeline]


class HelperCompiler(KernelCompiler):
    _lowering = _PlainLowering
