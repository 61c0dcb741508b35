"""min, max and int as a few instructions. numba compiles a function for each, and for each type."""

import operator
from collections.abc import Callable
from typing import Any

from numba.core import ir, types
from numba.extending import intrinsic


def _extreme(beats: Callable[[Any, Any], Any]) -> Any:
    def of_two(typing_context: Any, first: Any, second: Any) -> Any:
        common = typing_context.unify_types(types.unliteral(first), types.unliteral(second))

        def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
            compare = context.get_function(beats, types.boolean(common, common))
            return builder.select(compare(builder, values[::-1]), values[1], values[0])

        return common(common, common), lower

    return intrinsic(of_two)


@intrinsic
def _int(typing_context: Any, number: Any) -> Any:
    whole = types.unliteral(number) if isinstance(number, types.Integer) else types.intp
    return whole(whole), lambda context, builder, _, values: values[0]


_REPLACEMENTS = {(min, 2): _extreme(operator.lt), (max, 2): _extreme(operator.gt), (int, 1): _int}


def replace_builtins(code: Any) -> None:
    for block in code.blocks.values():
        for call in block.find_exprs("call"):
            callee = code.get_definition(call.func)
            if isinstance(callee, ir.Global):
                callee.value = _REPLACEMENTS.get((callee.value, len(call.args)), callee.value)
