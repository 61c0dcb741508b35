"""Requests and replies as pickles, which the scheduler can pass on without opening them."""

import io
import pickle
import traceback
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from distributed.protocol import to_serialize

from ssp_dist.backends.base import JobOutcome

# A larger array travels in a frame of its own, which costs a header and saves a copy.
_OWN_FRAME_BYTES = 2**16
_ALIGNMENT = 8


class Message(NamedTuple):
    pickled: bytes
    buffers: list[np.ndarray]  # the bytes of its large arrays


class WorkerTraceback(Exception):
    """Shows where on its worker an exception was raised."""


def pack(
    value: Any, persistent_id: Callable[[Any], Any] | None = None, whole: bool = False
) -> Message:
    """Pickles a value, with the code that a worker could not import: lambdas, and __main__'s.

    A `whole` message has no buffers.
    """
    buffers, file = [], io.BytesIO()

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if whole or buffer.raw().nbytes <= _OWN_FRAME_BYTES:
            return True
        buffers.append(np.frombuffer(buffer.raw(), np.uint8))
        return False

    kind: Any = cloudpickle.Pickler
    if persistent_id is not None:
        kind = type("Pickler", (kind,), {"persistent_id": lambda _, each: persistent_id(each)})
    kind(file, protocol=5, buffer_callback=stays_inside).dump(value)
    return Message(file.getvalue(), buffers)


def unpack(message: Message, persistent_load: Callable[[Any], Any] | None = None) -> Any:
    # A kernel would be compiled again for an array that is not aligned.
    buffers = [b.copy() if b.ctypes.data % _ALIGNMENT else b for b in message.buffers]
    unpickler = _Unpickler(io.BytesIO(message.pickled), buffers=buffers)
    unpickler.resolve = persistent_load
    return unpickler.load()


class _Unpickler(pickle.Unpickler):
    resolve: Any

    def persistent_load(self, identity: Any) -> Any:
        return self.resolve(identity)


def to_frames(message: Message) -> list[Any]:
    return [message.pickled, *map(to_serialize, message.buffers)]


def from_frames(frames: Sequence[Any] | None) -> Message:
    if frames is None:
        raise ConnectionError("the session has ended")
    return Message(frames[0], list(frames[1:]))


def request(action: str, *args: Any, persistent_id: Callable[[Any], Any] | None = None) -> Message:
    """Packs a call of a method of `session.Shards`."""
    return pack((action, args), persistent_id)


def pack_outcome(outcome: JobOutcome, whole: bool = False) -> Message:
    """Packs an outcome with its error's traceback as text, since pickle drops tracebacks."""
    if outcome.error is None:
        try:
            return pack((outcome, ""), whole=whole)
        except Exception as error:
            outcome = JobOutcome(None, error, outcome.seconds)
    trace = "".join(traceback.format_exception(outcome.error))
    try:
        reply = pack((outcome, trace), whole=whole)
        # An exception with its own __init__ may be pickled and yet fail to load, so we try it here.
        unpack(reply)
    except Exception:
        stand_in = RuntimeError(f"{type(outcome.error).__name__}: {outcome.error}")
        reply = pack((outcome._replace(error=stand_in), trace))
    return reply


def unpack_outcome(reply: Message) -> JobOutcome:
    outcome, trace = unpack(reply)
    if outcome.error is not None:
        outcome.error.__cause__ = WorkerTraceback("\n" + trace)
    return outcome
