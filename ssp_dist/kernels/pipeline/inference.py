"""numba's type inference, without asking any question twice."""

import copy
import functools
import operator
from typing import Any

from numba.core import errors, typeinfer, types, typing


def infer_types(state: Any) -> None:
    state.typingctx = context = _remembering(state.typingctx)
    state.targetctx = state.targetctx.subtarget(typing_context=context)
    warnings = errors.WarningsFixer(errors.NumbaWarning)  # type: ignore[attr-defined]
    inferer = typeinfer.TypeInferer(context, state.func_ir, warnings)
    inferer.typevars, inferer.constraints = _Variables(context), _Constraints()
    with context.callstack.register(state.targetctx.target, inferer, state.func_id, state.args):
        for index, name in enumerate(state.func_ir.arg_names):
            inferer.seed_argument(name, index, state.args[index])
        inferer.build_constraint()
        inferer.propagate()
        state.typemap, state.return_type, state.calltypes = inferer.unify()


class _Context(typing.Context):
    """Remembers signatures, for which numba tries every template of an operator at every use."""

    signatures: dict[tuple[Any, ...], Any]

    def resolve_function_type(self, func: Any, args: Any, kws: Any) -> Any:
        if kws:
            return super().resolve_function_type(func, args, kws)
        key = func, *args
        if key in self.signatures:
            return self.signatures[key]
        if func is operator.getitem and is_constant_item(*args):
            return args[0][args[1].literal_value](*args)
        signature = super().resolve_function_type(func, args, kws)
        if not _is_compiled(self._lookup_global(func) or func, signature):
            self.signatures[key] = signature
        return signature

    def resolve_setitem(self, target: Any, index: Any, value: Any) -> Any:
        return self.resolve_function_type(operator.setitem, (target, index, value), {})


def is_constant_item(container: Any, index: Any) -> bool:
    return isinstance(container, types.BaseTuple) and isinstance(index, types.IntegerLiteral)


def _is_compiled(func: Any, signature: Any) -> bool:
    """Resolving such a call also picks the version that has the caller's arithmetic."""
    if isinstance(func, types.Function):
        return func.get_impl_key(signature) is not func.typing_key
    return isinstance(func, types.BoundFunction)


@functools.cache
def _remembering(usual: Any) -> _Context:
    """It shares the usual context's tables, and leaves other users of numba as they were."""
    context = copy.copy(usual)
    context.__class__, context.signatures = _Context, {}
    return context


class _Variables(typeinfer.TypeVarMap):
    """Notes each variable that is looked at, with the type that it had."""

    def __init__(self, context: _Context):
        self.set_context(context)
        self.seen: list[tuple[Any, Any]] = []

    def __getitem__(self, name: str) -> Any:
        variable = super().__getitem__(name)
        self.seen.append((variable, variable.type))
        return variable


class _Constraints(typeinfer.ConstraintNetwork):
    """Applies a constraint again only if a type that it looked at has changed."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: dict[Any, list[tuple[Any, Any]]] = {}

    def propagate(self, inferer: Any) -> list[Exception]:
        failures: list[Exception] = []
        for constraint in self.constraints:
            seen = self._seen.get(constraint)
            if seen and all(variable.type is then for variable, then in seen):
                continue
            inferer.typevars.seen = self._seen[constraint] = []
            try:
                constraint(inferer)
            except errors.TypingError as failure:  # a later round may know more
                failures.append(failure)
                del self._seen[constraint]
        inferer.typevars.seen = []
        return failures
