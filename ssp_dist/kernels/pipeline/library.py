"""The part of numba's library that kernels use. All of it is slow to load, with scipy.linalg."""

import contextlib
import functools
import importlib
from collections.abc import Iterator
from typing import Any

from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

_IN_COMMON_REGISTRY = (
    "cpython.builtins",
    "cpython.iterators",
    "cpython.numbers",
    "cpython.rangeobj",
    "cpython.slicing",
    "cpython.tupleobj",
    "np.arrayobj",
)
_WITH_OWN_REGISTRY = "cpython.mathimpl", "np.npyimpl"


@contextlib.contextmanager
def core_library() -> Iterator[None]:
    """Under numba's compiler lock, so that no other user of numba sees the change."""
    context: Any = cpu_target.target_context
    if "load_additional_registries" in vars(context):  # a helper, within its kernel
        yield
        return
    context.load_additional_registries = functools.partial(_load, context)
    try:
        yield
    finally:
        del context.load_additional_registries


def _load(context: Any) -> None:
    rtsys.initialize(context)
    # numba adds intrinsics to whichever registry came first, so each is looked at again.
    for registry in [*_registries(), *context._registries]:
        context.install_registry(registry)


@functools.cache
def _registries() -> list[Any]:
    for name in _IN_COMMON_REGISTRY:
        importlib.import_module(f"numba.{name}")
    return [importlib.import_module(f"numba.{name}").registry for name in _WITH_OWN_REGISTRY]
