"""Numba's compiler, less the passes for features that our kernels do not use.

Each pass reads every helper anew, so fewer make a first run shorter. Importing this loads Numba.
"""

from typing import Any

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
