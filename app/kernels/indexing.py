"""Lowering `array[i]` and `array[i, j]` in a few instructions. numba emits many, for LLVM to remove again."""

from typing import Any

from numba.core import ir, types
from numba.core.lowering import Lower


class IndexingLower(Lower):
    """Only for numbers in a C-contiguous array, with an integer for each dimension. The rest is left to numba."""

    def lower_getitem(self, resty: Any, expr: Any, value: ir.Var, index: ir.Var, signature: Any) -> Any:
        if not self._is_simple(value, index) or resty != self.typeof(value.name).dtype:
            return super().lower_getitem(resty, expr, value, index, signature)
        return self.context.unpack_value(self.builder, resty, self._address(value, index))

    def lower_setitem(self, target: ir.Var, index: ir.Var, value: ir.Var, signature: Any) -> Any:
        array, given = self.typeof(target.name), self.typeof(value.name)
        if not self._is_simple(target, index) or not isinstance(given, types.Number | types.Boolean):
            return super().lower_setitem(target, index, value, signature)
        number = self.context.cast(self.builder, self.loadvar(value.name), given, array.dtype)
        return self.context.pack_value(self.builder, array.dtype, number, self._address(target, index))

    def _is_simple(self, array: ir.Var, index: ir.Var) -> bool:
        kind, indices = self.typeof(array.name), self._index_types(index)
        return (
            type(kind) is types.Array
            and (kind.layout, kind.aligned, kind.ndim) == ("C", True, len(indices))
            and kind.ndim > 0
            and isinstance(kind.dtype, types.Integer | types.Float | types.Boolean)
            and all(isinstance(each, types.Integer) for each in indices)
            and not self.context.enable_boundscheck
        )

    def _index_types(self, index: ir.Var) -> list[Any]:
        kind = self.typeof(index.name)
        return list(kind) if isinstance(kind, types.BaseTuple) else [kind]

    def _address(self, array: ir.Var, index: ir.Var) -> Any:
        builder, fields = self.builder, self.context.data_model_manager[self.typeof(array.name)]
        held, indices, offset = self.loadvar(array.name), self.loadvar(index.name), None
        is_tuple = isinstance(self.typeof(index.name), types.BaseTuple)
        for axis, kind in enumerate(self._index_types(index)):
            place = builder.extract_value(indices, axis) if is_tuple else indices
            place = self.context.cast(builder, place, kind, types.intp if kind.signed else types.uintp)
            size = builder.extract_value(held, [fields.get_field_position("shape"), axis])
            if kind.signed:  # it may count from the end
                place = builder.select(builder.icmp_signed("<", place, place.type(0)), builder.add(place, size), place)
            offset = place if offset is None else builder.add(builder.mul(offset, size), place)
        return builder.gep(builder.extract_value(held, fields.get_field_position("data")), [offset])
