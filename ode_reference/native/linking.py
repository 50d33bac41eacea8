"""Routines are turned into machine code only as part of the kernel that calls them.

numba would optimise and assemble each one alone, and then again in every caller up the chain.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler


class _LinkedOnly(codegen.JITCodeLibrary):
    # numba gives a loaded function its Python globals through this, and a routine is never loaded.
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Outlined(_LinkedOnly):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.add("noinline")
        super().add_ir_module(module)


class RoutineCompiler(compiler.Compiler):
    library = _LinkedOnly

    def __init__(self, typing_context: Any, target_context: Any, library: Any, *rest: Any) -> None:
        super().__init__(
            typing_context, target_context, self.library(target_context.codegen(), "routine"), *rest
        )


class OutlinedCompiler(RoutineCompiler):
    library = _Outlined
