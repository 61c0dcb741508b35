"""A loop over `range` in a dozen instructions. numba writes a hundred, for any step."""

from typing import Any

from numba.core import cgutils, lowering, types


class LowerLoops(lowering.Lower):
    def lower_expr(self, resty: Any, expr: Any) -> Any:
        builder = self.builder
        if self._is_unit_range(expr):
            ends = [self._cast_var(each, resty.dtype) for each in expr.args]
            start = ends[0] if len(ends) == 2 else ends[0].type(0)
            return self._struct(resty, start=start, stop=ends[-1], step=start.type(1))
        if expr.op == "getiter" and self._is_unit_range(self.func_ir.get_definition(expr.value)):
            start, stop, step = self._fields(expr.value, "start", "stop", "step")
            length, zero = builder.sub(stop, start), start.type(0)
            length = builder.select(builder.icmp_signed(">", length, zero), length, zero)
            at, left = (cgutils.alloca_once_value(builder, each) for each in (start, length))
            return self._struct(resty, iter=at, stop=stop, step=step, count=left)
        if expr.op == "iternext" and self._holds(expr.value, types.RangeIteratorType):
            at, left, step = self._fields(expr.value, "iter", "count", "step")
            value, count = builder.load(at), builder.load(left)
            builder.store(builder.add(value, step), at)
            builder.store(builder.sub(count, count.type(1), flags=["nsw"]), left)
            goes_on = builder.icmp_signed(">", count, count.type(0))
            return self._struct(resty, first=value, second=goes_on)
        if expr.op.startswith("pair_") and isinstance(resty, types.Integer | types.Boolean):
            return self._fields(expr.value, expr.op.removeprefix("pair_"))[0]
        return super().lower_expr(resty, expr)

    def _is_unit_range(self, expr: Any) -> bool:
        if getattr(expr, "op", None) != "call" or len(expr.args) > 2 or expr.vararg:
            return False
        return getattr(self.typeof(expr.func.name), "typing_key", None) is range

    def _holds(self, variable: Any, kind: type) -> bool:
        return isinstance(self.typeof(variable.name), kind)

    def _fields(self, variable: Any, *names: str) -> list[Any]:
        model = self.context.data_model_manager[self.typeof(variable.name)]
        struct = self.loadvar(variable.name)
        return [model.get(self.builder, struct, name) for name in names]

    def _struct(self, kind: Any, **fields: Any) -> Any:
        model, struct = self.context.data_model_manager[kind], self.context.get_constant_null(kind)
        for name, value in fields.items():
            struct = model.set(self.builder, struct, value, name)
        return struct
