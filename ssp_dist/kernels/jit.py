"""The one way that kernels are compiled: cached on disk, and without the GIL."""

import ast
import contextlib
import functools
import inspect
import logging
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import xxhash
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler import Compiler
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)


class _Compiler:
    """Tries the short pipeline first, which takes a quarter of the time."""

    def __init__(self, *request: Any):
        self._request = request

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        try:
            from ssp_dist.kernels.pipeline.stages import compile_function

            return compile_function(func, self._request)
        except Exception:  # numba's internals have changed, or the function needs more of them
            log.debug("%s needs numba's usual pipeline", func.__qualname__, exc_info=True)
        return Compiler(*self._request).compile_extra(func)


# No kernel is passed to another as a value, which is what a C wrapper is for.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": _Compiler,
}


def kernel(function: Function) -> Function:
    """Compiles with strict IEEE arithmetic."""
    return _compiled(function)


def fast_kernel(function: Function) -> Function:
    """Fuses products with sums. Reordered sums would be vector gathers, which slow short rows."""
    return _compiled(function, fastmath={"contract"})


def summing_kernel(function: Function) -> Function:
    """A fast kernel that also reorders sums, for long products of dense vectors."""
    return _compiled(function, fastmath={"contract", "reassoc"})


def lean_kernel(function: Function) -> Function:
    """A fast kernel that makes no array, so counts no references, and compiles sooner."""
    return _compiled(function, fastmath={"contract"}, _nrt=False)


def lean_exact_kernel(function: Function) -> Function:
    """The same with strict arithmetic."""
    return _compiled(function, _nrt=False)


def inline(function: Function) -> Function:
    """For a helper of kernels; it takes on its caller's arithmetic."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def _compiled(function: Function, **options: Any) -> Function:
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    # With nowhere to write, or if numba's internals have changed, each process compiles anew.
    with contextlib.suppress(Exception):
        try:
            dispatcher._cache = _KernelCache(function)
        except RuntimeError:  # neither the package's folder nor the home can be written
            with _caching_in_temporary_folder():
                dispatcher._cache = _KernelCache(function)
    return cast(Function, dispatcher)


class _KernelCache(FunctionCache):
    """numba's cache checks only the file that defines a kernel, and not those of its callees.

    Here a digest of them all is in the files' names, so that not even a half-written index can
    lead to old code.
    """

    def __init__(self, function: Callable[..., Any]):
        super().__init__(function)
        source = Path(inspect.getfile(function))
        digest = _digest_with_imports(source)
        self._any_version = f"{source.stem}.{function.__qualname__}-"
        self._this_version = f"{self._any_version}{digest}"
        name = self._impl.filename_base.replace(self._any_version, f"{self._this_version}-", 1)
        self._cache_file = IndexDataCacheFile(self.cache_path, name, digest)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            # The usual way first imports numba's whole compiler, which takes a second.
            from numba.core.runtime import rtsys

            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a file that is unreadable or cut short
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # on a full disk the kernel still runs
            super().save_overload(sig, data)
            for name in os.listdir(self.cache_path):
                if name.startswith(self._any_version) and not name.startswith(self._this_version):
                    os.unlink(os.path.join(self.cache_path, name))


@functools.cache
def _digest_with_imports(source: Path) -> str:
    """Of a file and, in turn, of the kernel modules that it imports."""
    text = source.read_bytes()
    digest = xxhash.xxh3_64(text)
    if source == Path(__file__):
        for stage in sorted(source.parent.glob("pipeline/*.py")):
            digest.update(stage.read_bytes())
    for module in sorted(set(_imported_names(text))):
        package, _, name = module.rpartition(".")
        imported = Path(__file__).with_name(f"{name}.py")
        if package == __package__ and imported.is_file():
            digest.update(_digest_with_imports(imported).encode())
    return digest.hexdigest()


def _imported_names(text: bytes) -> Iterator[str]:
    head = re.split(rb"\n(?:@|def |class )", text, maxsplit=1)[0]  # parsing the rest is slow
    for node in ast.parse(head).body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield str(node.module)
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@contextlib.contextmanager
def _caching_in_temporary_folder() -> Iterator[None]:
    folder = Path(tempfile.gettempdir(), f"ssp-dist-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:  # a cache holds code
        raise PermissionError(f"{folder} is open to other users")
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        config.CACHE_DIR = usual
