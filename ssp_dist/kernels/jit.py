"""The one way that kernels are compiled: cached on disk, and without the GIL."""

import ast
import contextlib
import functools
import inspect
import os
import pickle
import re
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import xxhash
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps
from numba.extending import register_jitable

from ssp_dist.core.compiling import announce_compiling

Function = TypeVar("Function", bound=Callable[..., Any])

# No kernel is passed to another as a value, which is what a C wrapper is for.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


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
    """A kernel that makes no array, with strict IEEE arithmetic."""
    return _compiled(function, _nrt=False)


def inline(function: Function) -> Function:
    """Marks a helper of kernels, which takes on the arithmetic of its caller."""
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
    """numba's cache of one kernel, kept in files of our own naming."""

    def __init__(self, function: Callable[..., Any]):
        super().__init__(function)
        self._cache_file = _CodeFiles(Path(self.cache_path), function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        compiled = self._load(sig, target_context)
        if compiled is None:
            announce_compiling()
        return compiled

    def _load(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            # The usual way first imports numba's whole compiler, which takes a second.
            from numba.core.runtime import rtsys

            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        with contextlib.suppress(Exception):  # A file that is cut short is compiled again.
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # On a full disk the kernel still runs.
            super().save_overload(sig, data)


class _CodeFiles:
    """A kernel's machine code, in a file for each key: the argument types and the CPU.

    A file's name says all that its code depends on. numba instead numbers the files in an index,
    without a lock, so two hosts can take one number and then run each other's instructions. It
    also overlooks changes to the modules that a kernel imports.
    """

    def __init__(self, folder: Path, function: Callable[..., Any]):
        source = Path(inspect.getfile(function))
        self._folder = folder
        self._any_version = f"{source.stem}.{re.sub('[<>]', '', function.__qualname__)}-"
        self._this_version = f"{self._any_version}{_digest_with_imports(source)}-"

    def load(self, key: Any) -> Any:
        try:
            saved_key, code = pickle.loads(self._path(key).read_bytes())
        except FileNotFoundError:
            return None
        return code if saved_key == key else None  # Two types can have the same name.

    def save(self, key: Any, code: Any) -> None:
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(dumps((key, code)))
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)
        for name in os.listdir(self._folder):
            if name.startswith(self._any_version) and not name.startswith(self._this_version):
                (self._folder / name).unlink(missing_ok=True)

    def flush(self) -> None:
        for name in os.listdir(self._folder):
            if name.startswith(self._any_version):
                (self._folder / name).unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        tools = numba.__version__, sys.implementation.cache_tag, getattr(sys, "abiflags", "")
        digest = xxhash.xxh3_64_hexdigest(repr((key, tools)).encode())
        return self._folder / f"{self._this_version}{digest}.nbc"


@functools.cache
def _digest_with_imports(source: Path) -> str:
    """Digests a file and, in turn, the kernel modules that it imports."""
    text = source.read_bytes()
    digest = xxhash.xxh3_64(text)
    for module in sorted(set(_imported_names(text))):
        if module.startswith(f"{__package__}."):
            folders = module.removeprefix(f"{__package__}.").split(".")
            imported = Path(__file__).parent.joinpath(*folders).with_suffix(".py")
            if imported.is_file():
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
