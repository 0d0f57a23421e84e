"""Numba's compiler, without the work that kernels do not need.

Numba optimises every function, emits its machine code and wraps it for Python. It then does the first two
again inside each caller. Here a kernel that another one calls is only translated, and is finished as a part
of its caller. All of this overrides numba's methods: one that numba no longer calls only costs time.
"""

import contextlib
import functools
import gc
import secrets
import sys
import threading
import time
from collections.abc import Callable, Iterator
from types import CodeType, SimpleNamespace
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import codegen, compiler, registry

from eh_noma_gym.kernels.fingerprint import fingerprint
from eh_noma_gym.kernels.jit_cache import FingerprintedCache
from eh_noma_gym.support.progress import report, tell_once

# Without numba's runtime a kernel cannot allocate, which spares it all reference counting.
_OPTIONS = {"nopython": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# Otherwise a kernel takes this option from whichever caller is compiled first.
_OPTIONS["forceinline"] = False
# They are for closures, and for expressions that allocate arrays.
_NEEDLESS_PASSES = ("inline_closure_likes", "nopython_rewrites")
_SILENT_S = 3.0
_NOTICE = "compiling the simulation, on first use only. It can take a minute."

# Numba spells out a record's fields for each overload that it rules out, and ours have hundreds.
types.Record.__repr__ = functools.cache(types.Record.__repr__)  # type: ignore[method-assign]


class _CalleeLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Newer versions of numba build an optimiser for each function, even if it is only declared."""
        if not hasattr(binding, "create_function_pass_manager"):
            module.data_layout = self._codegen._data_layout
            module = SimpleNamespace(functions=[each for each in module.functions if not each.is_declaration])
        super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        """Its callers do."""

    def _finalize_final_module(self) -> None:
        """Keep the code for the callers, and emit only the variables that numba writes to."""
        self._finalized = True
        variables = self._get_module_for_linking().global_variables
        self._final_module = binding.parse_assembly(
            "\n".join(str(each) for each in variables if "NumbaEnv" in each.name)
        )
        super()._finalize_final_module()


class _Compiler(compiler.Compiler):
    # Numba compiles in one thread at a time.
    _is_busy, _spent_s = False, 0.0

    def compile_extra(self, function: Any) -> Any:
        report(f"compiling {function.__name__.strip('_')}, on first use only")
        with contextlib.nullcontext() if _Compiler._is_busy else self._outermost():
            return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        # Numba counts from 1 in each process, so older code with the same symbol could be called instead.
        self.state.func_id.unique_id = secrets.randbits(48)
        pipelines = super().define_pipelines()
        has_closures = any(isinstance(each, CodeType) for each in self.state.func_id.code.co_consts)
        for pipeline in () if has_closures else pipelines:
            pipeline.passes[:] = [each for each in pipeline.passes if each[0].name() not in _NEEDLESS_PASSES]
        return pipelines

    @contextlib.contextmanager
    def _outermost(self) -> Iterator[None]:
        """Tell the user of a long wait. Looking for garbage in the meantime would add a tenth to it."""
        notice = threading.Timer(_SILENT_S - _Compiler._spent_s, tell_once, [_NOTICE])
        collects, start_s, _Compiler._is_busy = gc.isenabled(), time.monotonic(), True
        try:
            gc.disable()
            notice.start()
            yield
        finally:
            notice.cancel()
            _Compiler._is_busy, _Compiler._spent_s = False, _Compiler._spent_s + time.monotonic() - start_s
            if not gc.get_freeze_count():  # this moves what was made to the oldest generation, unsearched
                gc.freeze()
                gc.unfreeze()
            if collects:
                gc.enable()


class _CalleeCompiler(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        if hasattr(_CalleeLibrary, "_get_module_for_linking"):
            self.state.library = _CalleeLibrary(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        return super().compile_extra(function)


class Kernel(registry.CPUDispatcher):
    """Compiles a function for calls from Python. Other kernels get the forms that they need."""

    def __init__(
        self, py_func: Any, locals: Any, targetoptions: Any, *_in_old_numba: Any, pipeline: type = _Compiler
    ) -> None:
        super().__init__(py_func, locals, _OPTIONS | targetoptions, pipeline_class=pipeline)
        self._cache = FingerprintedCache(py_func, (self.targetoptions, pipeline.__name__))
        self._is_callee = pipeline is _CalleeCompiler

    def __reduce__(self) -> Any:
        """By name, as a function is, so that another process uses its own copy."""
        found = getattr(sys.modules.get(self.__module__), name := self.py_func.__name__, None)
        return name if found is self and self.__module__ != "__main__" else super().__reduce__()

    @property
    def _numba_type_(self) -> Any:
        if self._is_callee:
            return types.Dispatcher(self)
        options = tuple(self.targetoptions.items())
        return types.Dispatcher(_callee(self.py_func, options, fingerprint(self.py_func)))


@functools.cache
def _callee(function: Callable[..., Any], options: Any, _fingerprint: str) -> Kernel:
    """A new one once a constant or a callee has changed, so that no old code is saved under a new key."""
    return Kernel(function, {}, dict(options, no_cpython_wrapper=True), pipeline=_CalleeCompiler)


def compile_method(function: Callable[..., Any], signature: Any) -> tuple[int, object]:
    """The address of machine code in numba's own calling convention, and what keeps that code alive."""
    kernel = Kernel(function, {}, {"no_cpython_wrapper": True})
    kernel.compile(signature)
    compiled: Any = kernel.overloads[signature.args]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name), kernel
