"""From a function's LLVM code to object files, each function optimised once.

numba optimises and emits a function anew in every caller, and in every caller of those. Here a small function is
emitted only within its callers, which may inline it, and a large one gets an object file that its callers share.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.environment import lookup_environment
from numba.core.targetconfig import ConfigStack

ENVIRONMENT = "_ZN08NumbaEnv"
"""How the name begins of the variable that leads a function to its Python objects."""
_LARGE = 400
"""In variables of numba's IR, with those of the small functions that it calls."""


class Library(JITCodeLibrary):
    """One function, whose name in LLVM is `symbol`. Without a `size`, it is always emitted within its callers."""

    symbol, size = "", 0

    @cached_property
    def object_files(self) -> list[bytes]:
        """The function's own, after those that it needs."""
        small, large = self._callees()
        module = self._linked(small)
        for function in module.functions:
            if not function.is_declaration and function.name != self.symbol:
                function.linkage = "internal"
        self._optimise(module)
        needed = [file for library in large for file in library.object_files]
        return [*dict.fromkeys(needed), self._codegen._tm.emit_object(module)]

    @cached_property
    def is_large(self) -> bool:
        small = [each for each in self._callees()[0] if isinstance(each, Library)]
        return self.size > 0 and self.size + sum(each.size for each in small) > _LARGE

    @property
    def environments(self) -> list[Any]:
        """Of all that it calls. An error with a message made at run time needs its function's."""
        modules = map(_module_of, self._callees(whole=True)[0])
        names = {each.name for module in modules for each in module.global_variables}
        found = [lookup_environment(name) for name in sorted(names) if name.startswith(ENVIRONMENT)]
        return [environment for environment in found if environment is not None and environment.can_cache()]

    @property
    def holds_addresses(self) -> bool:
        """Of this process's objects, so that it cannot be cached."""
        return any(library.has_dynamic_globals for library in self._callees(whole=True)[0])

    def _callees(self, whole: bool = False) -> tuple[list[Any], list["Library"]]:
        """The libraries to link in, and those left to their own object files."""
        small, large, waiting = [], [], self._linking_libraries[::-1]
        while waiting:
            library = waiting.pop()
            if library in small or library in large:
                continue
            if isinstance(library, Library) and not whole and self._leaves_out(library):
                large.append(library)
            else:
                small.append(library)
                waiting += library._linking_libraries[::-1] if isinstance(library, Library) else ()
        return small, large

    def _leaves_out(self, callee: "Library") -> bool:
        return callee.is_large

    def _linked(self, libraries: list[Any]) -> Any:
        module = self._final_module.clone()
        for library in libraries:
            module.link_in(_module_of(library), preserve=True)
        return module

    def _optimise(self, module: Any) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(module, builder)

    def _optimize_functions(self, module: Any) -> None:
        """Just enough to shrink the code before it is copied into callers."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.add_refprune_pass()
        passes.run(module, self._codegen._pass_builder())

    def finalize(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller under plain `njit`, which takes in all that it calls."""
        module = self._linked(self._callees(whole=True)[0])
        for function in module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        return module


class WrapperLibrary(Library):
    """What Python calls to unpack a kernel's arguments. It is long, and optimising it gains nothing."""

    def add_ir_module(self, module: Any) -> None:
        for attribute in ("noinline", "optnone"):
            module.get_global(self.symbol).attributes.add(attribute)
        super().add_ir_module(module)

    def _leaves_out(self, callee: Library) -> bool:
        return True

    def _optimise(self, module: Any) -> None:
        pass


class HelperLibrary(Library):
    """One of numba's own functions, such as `np.zeros`. Only compiled code calls it, so it needs no machine code."""

    def add_ir_module(self, module: Any) -> None:
        if module.name != "cfunc_wrapper":
            super().add_ir_module(module)

    def get_pointer_to_function(self, name: str) -> int:
        """There is none. But numba goes on to set the function's environment, so the engine is given that variable."""
        self._ensure_finalized()
        variables = [str(each) for each in self._final_module.global_variables if each.name.startswith(ENVIRONMENT)]
        header = str(self._codegen._create_empty_module(self.name))
        self._codegen._add_module(llvm.parse_assembly("\n".join([header, *variables])))
        return 0


@contextmanager
def helpers_without_machine_code(codegen: Any) -> Iterator[None]:
    def create_library(name: str) -> Any:
        flags = ConfigStack().top_or_none()
        is_helper = flags is not None and flags.no_cpython_wrapper and not flags.no_cfunc_wrapper
        return (HelperLibrary if is_helper else JITCodeLibrary)(codegen, name)

    codegen.create_library = create_library
    try:
        yield
    finally:
        del codegen.create_library


def _module_of(library: Any) -> Any:
    return library._final_module if isinstance(library, Library) else library._get_module_for_linking()
