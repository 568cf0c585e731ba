"""A numba compiler for the small functions that kernels inline.

numba optimises each function by itself before its callers inline it. A loop over a few entries is then
vectorised and unrolled for any length, and stays so in a caller that knows the length. This compiler leaves
that to the caller, and makes no machine code for the function itself.

It rests on numba's private names. Should one of them go, kernels only get slower.
"""

from contextlib import suppress

from numba.core import compiler, compiler_machinery, lowering, typed_passes

from ..utils.source_hash import is_swapgym

# Looked up on import, where the lack of one is noticed and forgiven.
_default_pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline


class _NeverRun:
    """Stands in for the code generator of a library that is only ever linked into others."""

    def __init__(self, codegen: object) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> object:
        return getattr(self._codegen, name)

    def _add_module(self, module: object) -> None: ...

    def set_env(self, name: str, environment: object) -> None: ...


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
class _PlainLowering(typed_passes.NativeLowering):
    _name = "swapgym_plain_lowering"
    lowering_class = _PlainLower


class HelperCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[compiler_machinery.PassManager]:
        pipeline = _default_pipeline(self.state)
        pipeline.passes = [
            (_PlainLowering if step is _PlainLowering.__base__ else step, description)
            for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
