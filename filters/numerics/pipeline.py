"""How numba compiles our functions: it makes machine code only of whole kernels.

Left alone, numba optimises and assembles each helper and each of its own library functions, and then does so again
inside every caller.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# LLVM 18 began testing for overlap once for a whole loop nest. Two rows of one array then always seem to overlap,
# and their loop silently runs its scalar fallback.
if binding.llvm_version_info >= (18,):
    binding.set_option("volstream", "--hoist-runtime-checks=false")

# How numba's symbols begin.
_ENVIRONMENT = "_ZN08NumbaEnv"
_PYTHON_ENTRY = "_ZN7cpython"


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Code that only runs where it has been linked into a caller."""

    _final_module: Any

    def _finalize_final_module(self) -> None:
        """Load only the variables in which numba notes each function's Python environment."""
        code = self._final_module
        variables = self.create_ir_module(self.name)
        for name in (each.name for each in code.global_variables if each.name.startswith(_ENVIRONMENT)):
            variable = ir.GlobalVariable(variables, ir.IntType(8).as_pointer(), name)
            variable.linkage = "common"
            variable.initializer = variable.value_type(None)
        self._final_module = binding.parse_assembly(str(variables))
        super()._finalize_final_module()
        self._final_module = code


class _HelperLibrary(_PartLibrary):
    """A part that is optimised only in its caller."""

    def _optimize_final_module(self) -> None: ...


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Code that Python calls, with its own copy of all that it uses. It is never linked into another."""

    def _get_module_for_linking(self) -> Any:
        """numba stores this beside the machine code and parses it at each start, but needs only the entry's name."""
        names = ir.Module(self.name)
        for function in self.get_defined_functions():
            if function.name.startswith(_PYTHON_ENTRY):
                entry = ir.Function(names, ir.FunctionType(ir.VoidType(), []), function.name)
                ir.IRBuilder(entry.append_basic_block()).unreachable()
        return binding.parse_assembly(str(names))


class PartCompiler(Compiler):  # type: ignore[misc]
    """For a kernel as other kernels call it. It is optimised alone first, so that LLVM can judge whether to inline."""

    library = _PartLibrary

    def define_pipelines(self) -> Any:
        # Set here, and not as options: numba compiles its library functions anew for each set of options.
        self.state.flags.no_cpython_wrapper = True
        self.state.flags.no_cfunc_wrapper = True
        self.state.library = self.library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


class _HelperCompiler(PartCompiler):
    library = _HelperLibrary


class InlineCompiler(_HelperCompiler):
    """For a function that is always written out in its callers."""

    def define_pipelines(self) -> Any:
        self.state.flags.forceinline = True
        return super().define_pipelines()


def _is_scalar(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_scalar, kind))
    return isinstance(kind, types.Number | types.Boolean)


class _LibraryFunctionsAsParts(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        is_numbas = (dispatcher.py_func.__module__ or "").startswith("numba.")
        if is_numbas and hasattr(dispatcher, "_compiler") and dispatcher.targetoptions.get("no_cpython_wrapper"):
            # Such as `min`. While it is a call it might raise, and numba keeps its caller's reference counts.
            scalar = all(map(_is_scalar, started.data["args"]))
            dispatcher._compiler.pipeline_class = InlineCompiler if scalar else _HelperCompiler

    def on_end(self, _: Any) -> None: ...


class KernelCompiler(Compiler):  # type: ignore[misc]
    """For a function that Python calls."""

    def compile_extra(self, function: Any) -> Any:
        with event.install_listener("numba:compile", _LibraryFunctionsAsParts()):
            return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        return super().define_pipelines()
