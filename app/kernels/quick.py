"""numba's compiler, less the work that it repeats or that no one uses.

A kernel is typed and lowered once. Only a call from Python gets it a wrapper, machine code and a file in the cache.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from types import SimpleNamespace
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from numba.core import event, types
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.typed_passes import NativeLowering

from resilopt.kernels.borrowing import BorrowingLowering
from resilopt.kernels.cache import CacheFile
from resilopt.kernels.decorator import Kernel
from resilopt.kernels.library import Library, WrapperLibrary, helpers_without_machine_code

# What the loaded machine code refers to, and so must outlive it.
_object_files: set[bytes] = set()
_environments: list[Any] = []


class MachineCode(NamedTuple):
    """A kernel for some types of arguments. The wrapper is in the last object file."""

    object_files: list[bytes]
    descriptor: Any
    environment: Any
    callees_environments: list[Any]
    signature: Any


class _Pipeline(Compiler):
    def define_pipelines(self) -> Any:
        self.state.flags.no_compile = True
        self.state.library = Library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        (manager,) = super().define_pipelines()
        manager.passes = [(BorrowingLowering if each is NativeLowering else each, why) for each, why in manager.passes]
        manager.finalize()
        return [manager]


class _Callee(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile the function again for each constant that a caller passes."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def add_overload(self, result: Any) -> None:
        result = result._replace(entry_point=object())  # only a key: there is no machine code yet
        result.library.symbol = result.fndesc.llvm_func_name
        result.library.size = 0 if self.targetoptions["forceinline"] else len(result.fndesc.typemap)
        result.target_context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result


class _Entry(CPUDispatcher):
    kernel: Kernel

    def compile(self, argument_types: tuple[Any, ...]) -> Any:
        with global_compiler_lock:
            if argument_types not in self.overloads:
                rtsys.initialize(self.targetctx)
                file = CacheFile(self.kernel, argument_types, self.targetctx.codegen().magic_tuple())
                code = file.load() or self._compile(argument_types, file)
                loaded = SimpleNamespace(signature=code.signature, entry_point=self._load(code), objectmode=False)
                self.add_overload(loaded)
            return self.overloads[argument_types].entry_point

    def _compile(self, argument_types: tuple[Any, ...], file: CacheFile) -> MachineCode:
        details = {"dispatcher": self, "args": argument_types, "return_type": None}
        with event.trigger_event("numba:compile", data=details), _no_garbage_collection():
            with helpers_without_machine_code(self.targetctx.codegen()):
                self.kernel.callee.compile(argument_types)
            result = self.kernel.callee.overloads[argument_types]
            context, descriptor = result.target_context, copy(result.fndesc)
            # An environment of the wrapper's own: a caller may have cached the function's, without these constants.
            descriptor.env_name += "_wrapper"
            environment = Environment.from_fndesc(descriptor)
            wrapper = WrapperLibrary(context.codegen(), descriptor.qualname)
            wrapper.symbol = descriptor.llvm_cpython_wrapper_name
            wrapper.add_linking_library(result.library)
            with context.push_code_library(wrapper):
                release_gil = self.targetoptions.get("nogil", False)
                context.create_cpython_wrapper(wrapper, descriptor, environment, result.call_helper, release_gil)
            descriptor.typemap = descriptor.calltypes = None  # they cannot be pickled
            code = MachineCode(wrapper.object_files, descriptor, environment, wrapper.environments, result.signature)
            if not wrapper.holds_addresses:
                file.save(code)
        return code

    def _load(self, code: MachineCode) -> Any:
        if any(b"_numba_hashsecret" in file for file in code.object_files):
            self.targetctx.refresh()  # loads all of numba, which no other symbol needs
        codegen = self.targetctx.codegen()
        engine = codegen._engine._ee
        for file in code.object_files:
            if file not in _object_files:
                engine.add_object_file(llvm.ObjectFileRef.from_data(file))
                _object_files.add(file)
        engine.finalize_object()
        for environment in code.callees_environments:
            if engine.get_global_value_address(environment.env_name):
                codegen.set_env(environment.env_name, environment)
        _environments.extend(code.callees_environments)
        library = SimpleNamespace(get_pointer_to_function=engine.get_function_address, codegen=codegen)
        return self.targetctx.get_executable(library, code.descriptor, code.environment)


def entry(kernel: Kernel) -> Any:
    dispatcher = _Entry(kernel.py_func, targetoptions={**kernel.targetoptions, "nopython": True})
    dispatcher.kernel = kernel
    return dispatcher


def callee(kernel: Kernel) -> Any:
    options = {**kernel.targetoptions, "nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _Callee(kernel.py_func, targetoptions=options, pipeline_class=_Pipeline)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects that stay alive, and each collection would walk through them all."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
