"""Link-time optimisation: a function that only compiled code calls stays as unoptimised LLVM IR.

Numba optimises each function together with everything that it calls, and generates machine code for
the result. A leaf is thus optimised and assembled again at every level of the call tree, though
only the root's copy ever runs. Here that work is done once, when the root is compiled.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _UnoptimisedLibrary(JITCodeLibrary):
    """IR for a caller to link. It has no machine code, so it has no addresses to give or to set."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class CompileToIR(Compiler):
    """Numba's usual pipeline, which lowers into such a library."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _UnoptimisedLibrary(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)
