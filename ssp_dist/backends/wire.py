"""Pickled messages on Dask's own connections, which bring its addresses and its TLS."""

import pickle
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from distributed.comm import Comm
from distributed.protocol import to_serialize

# Above this a frame of its own, which nothing copies, is worth its header.
_OWN_FRAME_BYTES = 2**16
_ALIGNMENT = 8


class Message(NamedTuple):
    pickled: bytes
    buffers: list[np.ndarray]  # the bytes of its large arrays


def pack(value: Any) -> Message:
    """By value where a worker could not import it: lambdas, and whatever __main__ defines."""
    buffers = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes <= _OWN_FRAME_BYTES:
            return True
        buffers.append(np.frombuffer(buffer.raw(), np.uint8))
        return False

    return Message(cloudpickle.dumps(value, protocol=5, buffer_callback=stays_inside), buffers)


def unpack(message: Message) -> Any:
    # A kernel would be compiled again for an array that is not aligned.
    buffers = [b.copy() if b.ctypes.data % _ALIGNMENT else b for b in message.buffers]
    return pickle.loads(message.pickled, buffers=buffers)


async def send(comm: Comm, message: Message) -> None:
    await comm.write([message.pickled, *map(to_serialize, message.buffers)])


async def receive(comm: Comm) -> Message:
    pickled, *buffers = await comm.read()
    return Message(pickled, buffers)
