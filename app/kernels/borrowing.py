"""Lowering to LLVM without reference counts on a kernel's arguments, which its caller keeps alive.

numba counts every array of a named tuple whenever the tuple is named. That is much of the code that it emits.
"""

from collections import defaultdict
from typing import Any

from numba.core import ir, types
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NativeLowering

from resilopt.kernels.indexing import IndexingLower

_UNCOUNTED = (types.Number, types.Boolean, types.Function, types.Dispatcher, types.RangeType, types.RangeIteratorType)


class _BorrowingLower(IndexingLower):
    """A variable is borrowed if it only ever holds an argument, or a member of a borrowed tuple."""

    def init(self) -> None:
        super().init()
        self._counting, sources = True, defaultdict(list)
        for block in self.func_ir.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                sources[assignment.target.name].append(assignment.value)
        self._borrowed = set() if self.func_ir.func_id.is_generator else set(sources)
        while owning := {name for name in self._borrowed if not all(self._lends(v, name) for v in sources[name])}:
            self._borrowed -= owning

    def _lends(self, value: Any, target: str) -> bool:
        if isinstance(value, ir.Arg):
            return bool(self.typeof(f"arg.{value.name}") == self.typeof(target))
        if isinstance(value, ir.Var):
            return value.name in self._borrowed and self.typeof(value.name) == self.typeof(target)
        if not isinstance(value, ir.Expr) or value.op not in ("exhaust_iter", "getattr", "static_getitem"):
            return False
        whole = self.typeof(value.value.name)
        if value.value.name not in self._borrowed or not isinstance(whole, types.BaseTuple):
            return False
        if value.op == "exhaust_iter":
            return bool(whole == self.typeof(target))
        place = self._place(value)
        return place is not None and whole[place] == self.typeof(target)

    def _place(self, member: Any) -> int | None:
        whole = self.typeof(member.value.name)
        if member.op == "getattr":
            return whole.fields.index(member.attr) if member.attr in getattr(whole, "fields", ()) else None
        return member.index % len(whole) if isinstance(member.index, int) else None

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.Del) and (
            inst.value in self._borrowed or isinstance(self.typeof(inst.value), _UNCOUNTED)
        ):
            return
        self._counting = not (isinstance(inst, ir.Assign) and inst.target.name in self._borrowed)
        super().lower_inst(inst)
        self._counting = True

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if self._counting or expr.op == "exhaust_iter":
            return super().lower_expr(resty, expr)
        return self.builder.extract_value(self.loadvar(expr.value.name), self._place(expr))

    def incref(self, typ: Any, val: Any) -> None:
        if self._counting and not isinstance(typ, _UNCOUNTED):
            super().incref(typ, val)

    def decref(self, typ: Any, val: Any) -> None:
        if self._counting and not isinstance(typ, _UNCOUNTED):
            super().decref(typ, val)


@register_pass(mutates_CFG=True, analysis_only=False)
class BorrowingLowering(NativeLowering):
    _name = "resilopt_lowering"

    @property
    def lowering_class(self) -> Any:
        return _BorrowingLower
