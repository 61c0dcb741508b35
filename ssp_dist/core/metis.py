"""Every call to METIS, each in a short-lived process of its own.

During a call, METIS replaces the whole process's handler of SIGTERM by one that jumps out of the
call. In our process, a job that is pre-empted then would fail without its checkpoint, or crash if
the signal reached another thread. Starting the process takes about a twentieth of a second.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

# It imports neither this package nor NumPy, which would triple its time to start.
_PROGRAM = """
import pickle, sys
from array import array

class NoVersion:  # To look up its own version, pymetis would take twice as long to import.
    def __getattr__(self, name):
        return None

sys.modules["pymetis.version"] = NoVersion()
import pymetis

name, vectors, options, keywords = pickle.load(sys.stdin.buffer)
vectors = {key: memoryview(data).cast("q") for key, data in vectors.items()}
graph = pymetis.CSRAdjacency(vectors.pop("indptr"), vectors.pop("indices"))
call = getattr(pymetis, name)
answer = call(adjacency=graph, options=pymetis.Options(**options), **vectors, **keywords)
with open(sys.stdout.fileno(), "wb", closefd=False) as out:
    out.write(array("q", answer.vertex_part if name == "part_graph" else answer[0]))
"""


def split_graph(
    indptr: np.ndarray,
    indices: np.ndarray,
    parts: int,
    node_weights: np.ndarray,
    edge_weights: np.ndarray,
    **options: int,
) -> np.ndarray:
    """Gives the part of each node of a symmetric CSR graph, by recursive bisection."""
    vectors = {"vweights": node_weights, "eweights": edge_weights}
    return _call("part_graph", indptr, indices, vectors, options, nparts=parts, recursive=True)


def dissection_order(indptr: np.ndarray, indices: np.ndarray, **options: int) -> np.ndarray:
    """Gives the nodes of a symmetric CSR graph in an order of elimination, by nested dissection."""
    return _call("nested_dissection", indptr, indices, {}, options)


def _call(
    name: str,
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: dict[str, np.ndarray],
    options: dict[str, int],
    **keywords: Any,
) -> np.ndarray:
    vectors = {"indptr": indptr, "indices": indices[: indptr[-1]], **weights}
    request = pickle.dumps((name, {k: _bytes(v) for k, v in vectors.items()}, options, keywords))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with contextlib.ExitStack() as cleanup:
        # A scheduler signals every process of a job. The child keeps this mask, and so goes on.
        with _holding_back_signals():
            command = [sys.executable, "-P", "-S", "-c", _PROGRAM]
            child = cleanup.enter_context(subprocess.Popen(command, env=environment, **pipes))
            cleanup.callback(child.kill)
        answer, complaint = child.communicate(request)
    if child.returncode or len(answer) != 8 * (len(indptr) - 1):
        cause = complaint.decode(errors="replace").strip().rpartition("\n")[2]
        raise ChildProcessError(f"METIS failed, with exit code {child.returncode}: {cause}")
    return np.frombuffer(answer, np.int64).copy()


def _bytes(vector: np.ndarray) -> bytes:
    return np.asarray(vector, np.int64).tobytes()


@contextlib.contextmanager
def _holding_back_signals() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):  # Windows has none.
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
