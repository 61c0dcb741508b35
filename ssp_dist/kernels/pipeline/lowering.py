"""numba's lowering, with short LLVM code for the commonest statements.

numba copies an array's whole descriptor through the stack at each use. LLVM removes that again, but
writing, parsing and removing it take longer than all else.
"""

import functools
import operator
from collections import Counter
from typing import Any

from numba.core import cgutils, ir, types

from ssp_dist.kernels.pipeline.inference import is_constant_item
from ssp_dist.kernels.pipeline.loops import LowerLoops


class Lower(LowerLoops):
    def lower_block(self, block: Any) -> None:
        """Does without the text that numba prepares for each statement, in case of an error."""
        self.pre_block(block)
        for statement in block.body:
            self.loc = statement.loc
            if isinstance(statement, ir.Assign):
                name = statement.target.name
                self.storevar(self.lower_assign(self.typeof(name), statement), name)
            else:
                self.lower_inst(statement)
        self.post_block(block)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        signature = self.fndesc.calltypes[expr]
        if not all(isinstance(each, types.Number | types.Boolean) for each in signature.args):
            return super().lower_binop(resty, expr, op)
        left, right = map(self._cast_var, (expr.lhs, expr.rhs), signature.args)
        is_square = op is operator.pow and self.typeof(expr.rhs.name) == types.literal(2)
        if is_square and signature.args[0] == types.float64:
            result = self.builder.fmul(left, left)
        else:
            typing = self.context.typing_context
            function = typing.resolve_value_type(op)
            exact = typing.resolve_function_type(function, signature.args, {})
            result = self.context.get_function(function, exact)(self.builder, (left, right))
        return self.context.cast(self.builder, result, signature.return_type, resty)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        container, place = self.typeof(value.name), self.typeof(index.name)
        if is_constant_item(container, place):
            position = place.literal_value % len(container)
            item = self.builder.extract_value(self.loadvar(value.name), position)
            self.incref(signature.return_type, item)
        elif _is_element(container, place):
            item = self.context.unpack_value(
                self.builder, container.dtype, self._address(value, index)
            )
        else:
            return super().lower_getitem(resty, expr, value, index, signature)
        return self.context.cast(self.builder, item, signature.return_type, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> None:
        array, given = self.typeof(target.name), signature.args[2]
        if _is_element(array, self.typeof(index.name)):
            item = self.context.cast(self.builder, self._cast_var(value, given), given, array.dtype)
            self.context.pack_value(self.builder, array.dtype, item, self._address(target, index))
        else:
            super().lower_setitem(target, index, value, signature)

    def _address(self, array: Any, index: Any) -> Any:
        builder, kind, place = self.builder, self.typeof(array.name), self.typeof(index.name)
        descriptor, given = self.loadvar(array.name), self.loadvar(index.name)
        field = self.context.data_model_manager[kind].get_field_position

        def along(name: str, axis: int) -> Any:
            return builder.extract_value(descriptor, [field(name), axis])

        is_tuple, positions = isinstance(place, types.BaseTuple), []
        for axis, integer in enumerate(_integers(place)):
            at = builder.extract_value(given, axis) if is_tuple else given
            at = self.context.cast(builder, at, integer, types.intp)
            if integer.signed and getattr(integer, "literal_value", -1) < 0:
                from_end = builder.add(along("shape", axis), at)
                at = builder.select(cgutils.is_neg_int(builder, at), from_end, at)
            positions.append(at)
        data = builder.extract_value(descriptor, field("data"))
        if kind.layout != "C":
            steps = [builder.mul(along("strides", axis), at) for axis, at in enumerate(positions)]
            return cgutils.pointer_add(builder, data, functools.reduce(builder.add, steps))
        offset = positions[0]
        for axis in range(1, kind.ndim):
            offset = builder.add(builder.mul(offset, along("shape", axis)), positions[axis])
        return builder.gep(data, [offset])


class LowerUncounted(Lower):
    """With no references to count, a variable that is assigned once needs no place on the stack."""

    def init(self) -> None:
        assignments = (each for b in self.blocks.values() for each in b.find_insts(ir.Assign))
        counts = Counter(assignment.target.name for assignment in assignments)
        self._singly_assigned_vars = {name for name, count in counts.items() if count == 1}
        self._blk_local_varmap: dict[str, Any] = {}

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def loadvar(self, name: str) -> Any:
        if name in self._singly_assigned_vars:
            return self._blk_local_varmap[name]
        return self.builder.load(self.getvar(name))


def _integers(index: Any) -> tuple[Any, ...]:
    return index.types if isinstance(index, types.Tuple | types.UniTuple) else (index,)


def _is_element(array: Any, index: Any) -> bool:
    return (
        isinstance(array, types.Array)
        and array.aligned
        and 0 < array.ndim == len(_integers(index))
        and all(isinstance(each, types.Integer) for each in _integers(index))
    )
