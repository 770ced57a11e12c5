"""Numba's compiler, less the passes that our kernels do not need. Importing this loads Numba.

Numba compiles each helper by itself, so what is left out is saved again for every one of them.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# A pass that a later Numba adds or renames is not in this table, and so it runs.
_NOT_NEEDED = {
    "with_lifting",  # `with` blocks
    "inline_closure_likes",  # inner functions and comprehensions
    "make_function_op_code_to_jit_function",  # the same
    "inline_inlinables",  # Numba's own inlining: LLVM's is quicker
    "inline_overloads",  # the same
    "find_literally",  # `numba.literally`
    "literal_unroll",  # `numba.literal_unroll`
    "LiteralPropagation",  # `isinstance` and `hasattr`
    "nopython_rewrites",  # arithmetic on whole arrays
    "ir_legalization",  # marks where to drop references, and kernels count none
}


class PlainCompiler(Compiler):  # type: ignore[misc]
    """For loops, branches, arithmetic on numbers, and calls."""

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (step, title) for step, title in pipeline.passes if step.name() not in _NOT_NEEDED
        ]
        pipeline.finalize()
        return [pipeline]


class HelperCompiler(PlainCompiler):
    """Makes no machine code: a helper only ever runs as a part of the kernels that call it."""

    def compile_extra(self, helper: Any) -> Any:
        self.state.library = _HelperLibrary(self.state.targetctx.codegen(), helper.__qualname__)
        return super().compile_extra(helper)


class _HelperLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Instead, set a copy aside for the callers, which optimise it with their own code."""
        functions = self._final_module.functions
        bodies = [function for function in functions if not function.is_declaration]
        for body in bodies:
            body.linkage = "linkonce_odr"  # any number of callers may link it in
        self._shared_module = self._final_module.clone()
        for body in bodies:
            body.linkage = "available_externally"  # LLVM emits nothing for it
