"""Snapshots in a folder or at a URL, one file each, of which the newest two are kept.

A file is MAGIC, the length of a JSON header as 8 bytes, the header, the float64 vectors that it
lists, and the XXH3-128 digest of all that. All numbers are little-endian. Every version must keep
this frame, or an older release would take its files for damaged ones.
"""

import contextlib
import json
import logging
import math
import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import xxhash

from ssp_dist.core.settings import Settings
from ssp_dist.core.urls import hide_secrets
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.methods.base import Measurement, Snapshot
from ssp_dist.store.places.folders import folder_at

VERSION = 3
MAGIC = b"ssp-dist checkpoint\n"
_NAME = re.compile(r"checkpoint-(\d+)\.ssp")
_KEPT = 2
_HEADER_START = len(MAGIC) + 8
_LONGEST_HEADER = 2**24
_DIGEST_BYTES = 16
_FLOAT = np.dtype("<f8")

log = logging.getLogger("ssp_dist")


class Checkpoints:
    """Those of one problem. Another run's files in the same folder are left alone."""

    def __init__(
        self,
        folder: str | os.PathLike[str],
        fingerprint: str,
        workspace: Workspace,
        settings: Settings,
    ):
        self.folder = hide_secrets(os.fspath(folder))  # for messages
        self._folder, self._fingerprint, self._workspace = folder_at(folder), fingerprint, workspace
        self._tolerances = [settings.given_tol, settings.atol]
        try:
            self._folder.check_writable()
        except OSError as error:
            cause = error.strerror or error
            raise InputError(f"cannot keep checkpoints in {self.folder}: {cause}") from error
        self._damaged: list[str] = []

    def save(self, snapshot: Snapshot) -> None:
        def next_name() -> str:
            return f"checkpoint-{max(self._files(), default=0) + 1:06}.ssp"

        vectors = [*_arrays(snapshot).values(), *snapshot.rows.values()]
        size = _FLOAT.itemsize * sum(math.prod(vector.shape) for vector in vectors)
        self._folder.add_file(next_name, lambda: _with_digest(self._encode(snapshot)), size)
        sound = [name for name in self._files().values() if name not in self._damaged]
        own = [name for name in sound if self._owner(name) == self._fingerprint]
        for name in own[_KEPT:] + self._damaged:
            with contextlib.suppress(FileNotFoundError):
                self._folder.remove(name)
        self._damaged.clear()

    def load(self) -> Snapshot | None:
        """The newest sound checkpoint, if the folder has any."""
        holds_others = False
        for name in self._files().values():
            if not self._is_sound(name):
                log.warning("%s is damaged: trying the checkpoint before it", self._shown(name))
                self._damaged.append(name)
                continue
            header, start = self._header(name)
            if header["version"] > VERSION:
                raise InputError(
                    f"{self._shown(name)} has checkpoint format version {header['version']}, and "
                    f"this release reads up to {VERSION}: upgrade ssp-dist"
                )
            if header["fingerprint"] == self._fingerprint:
                return self._decode(name, header, start)
            holds_others = True
        if holds_others:
            raise InputError(
                f"{self.folder} holds the checkpoints of another problem: name another folder"
            )
        if self._damaged:
            raise InputError(
                f"every checkpoint in {self.folder} is damaged: remove them to start anew"
            )
        return None

    def _files(self) -> dict[int, str]:
        """Newest first."""
        matches = filter(None, map(_NAME.fullmatch, self._folder.members()))
        return dict(sorted(((int(match[1]), match[0]) for match in matches), reverse=True))

    def _shown(self, name: str) -> str:
        return os.path.join(self.folder, name)

    def _encode(self, snapshot: Snapshot) -> Iterator[bytes]:
        arrays = _arrays(snapshot)
        header = {
            "version": VERSION,
            "fingerprint": self._fingerprint,
            "tolerances": self._tolerances,
            "method": snapshot.method,
            "passes": snapshot.passes,
            "rounds": snapshot.rounds,
            "best": snapshot.best and snapshot.best._asdict(),
            "values": {k: v for k, v in snapshot.values.items() if k not in arrays},
            "arrays": {name: [array.dtype.name, array.shape] for name, array in arrays.items()},
            "rows": {name: vector.shape[0] for name, vector in snapshot.rows.items()},
        }
        text = json.dumps(header, default=lambda scalar: scalar.item()).encode()
        yield MAGIC + len(text).to_bytes(8, "little") + text
        vectors: list[Vector] = [array.ravel() for array in arrays.values()]
        for vector in (*vectors, *snapshot.rows.values()):
            for part in slices(vector.shape[0], self._workspace.chunk):
                yield np.asarray(vector[part], _FLOAT).tobytes()

    def _is_sound(self, name: str) -> bool:
        digest, size = xxhash.xxh3_128(), self._folder.size(name)
        if size <= _DIGEST_BYTES:
            return False
        for part in slices(size - _DIGEST_BYTES, 2**22):
            digest.update(self._folder.read_range(name, part.start, part.stop))
        return self._folder.read_range(name, size - _DIGEST_BYTES, size) == digest.digest()

    def _header(self, name: str) -> tuple[dict[str, Any], int]:
        """With the place where the vectors start."""
        length = int.from_bytes(self._folder.read_range(name, len(MAGIC), _HEADER_START), "little")
        end = _HEADER_START + min(length, _LONGEST_HEADER)
        return json.loads(self._folder.read_range(name, _HEADER_START, end)), end

    def _owner(self, name: str) -> str | None:
        try:
            return self._header(name)[0]["fingerprint"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None

    def _decode(self, name: str, header: dict[str, Any], position: int) -> Snapshot:
        def fill(vector: Any) -> Any:
            nonlocal position
            for part in slices(len(vector), self._workspace.chunk):
                start, position = position, position + (part.stop - part.start) * _FLOAT.itemsize
                vector[part] = np.frombuffer(self._folder.read_range(name, start, position), _FLOAT)
            return vector

        values = header["values"]
        for key, (dtype, shape) in header["arrays"].items():
            values[key] = fill(np.empty(math.prod(shape), dtype)).reshape(shape)
        rows = {key: fill(self._workspace.spool(length=n)) for key, n in header["rows"].items()}
        best = header["best"] and Measurement(*map(header["best"].get, Measurement._fields))
        if best and header["tolerances"] != self._tolerances:
            best = best._replace(error=math.inf)  # errors are scaled by the tolerances
        return Snapshot(header["method"], values, rows, best, header["passes"], header["rounds"])


def _arrays(snapshot: Snapshot) -> dict[str, np.ndarray]:
    return {name: v for name, v in snapshot.values.items() if isinstance(v, np.ndarray)}


def _with_digest(pieces: Iterator[bytes]) -> Iterator[bytes]:
    digest = xxhash.xxh3_128()
    for piece in pieces:
        digest.update(piece)
        yield piece
    yield digest.digest()
