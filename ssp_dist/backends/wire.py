"""Pickled messages on Dask's own connections, which bring its addresses and its TLS."""

import pickle
from typing import Any

import cloudpickle
from distributed.comm import Comm
from distributed.protocol import to_serialize

# Above this a frame of its own, which Dask does not copy, is worth its header.
_OWN_FRAME_BYTES = 2**18


def pack(value: Any) -> bytes:
    """By value where a worker could not import it: lambdas, and whatever __main__ defines."""
    return cloudpickle.dumps(value, protocol=pickle.HIGHEST_PROTOCOL)


async def send(comm: Comm, payload: bytes) -> None:
    await comm.write([to_serialize(payload) if len(payload) > _OWN_FRAME_BYTES else payload])


async def receive(comm: Comm) -> bytes:
    return (await comm.read())[0]
