"""Snapshots on disk, one file each, of which a folder keeps the newest two.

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
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import xxhash

from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.methods.base import Measurement, Snapshot

VERSION = 1
MAGIC = b"ssp-dist checkpoint\n"
_NAME = re.compile(r"checkpoint-(\d+)\.ssp")
_PARTIAL = "checkpoint-{}.partial"
_KEPT = 2
_DIGEST_BYTES = 16
_FLOAT = np.dtype("<f8")

log = logging.getLogger("ssp_dist")


class Checkpoints:
    def __init__(
        self,
        folder: str | os.PathLike[str],
        fingerprint: str,
        workspace: Workspace,
        settings: Settings,
    ):
        self.folder, self._fingerprint, self._workspace = Path(folder), fingerprint, workspace
        self._tolerances = [settings.given_tol, settings.atol]
        # A name of its own, so that two runs in one folder never write to the same file.
        self._partial = self.folder / _PARTIAL.format(uuid.uuid4().hex)
        if "://" in os.fspath(folder):
            raise InputError(f"checkpoints go to a local folder, not to {os.fspath(folder)}")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._partial.touch()
            for unfinished in self.folder.glob(_PARTIAL.format("?" * 32)):
                unfinished.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"cannot keep checkpoints in {folder}: {error.strerror}") from error
        self._damaged: list[Path] = []

    def save(self, snapshot: Snapshot) -> None:
        partial, digest = self._partial, xxhash.xxh3_128()
        try:
            with partial.open("wb") as file:
                for piece in self._encode(snapshot):
                    digest.update(piece)
                    file.write(piece)
                file.write(digest.digest())
                file.flush()
                os.fsync(file.fileno())
            files = self._files()
            number = max(files, default=0) + 1
            partial.replace(self.folder / f"checkpoint-{number:06}.ssp")
        finally:
            partial.unlink(missing_ok=True)
        self._sync_folder()  # the new name must outlast a power cut before an old file goes
        sound = [path for path in files.values() if path not in self._damaged]
        for path in sound[_KEPT - 1 :] + self._damaged:
            path.unlink(missing_ok=True)
        self._damaged.clear()

    def load(self) -> Snapshot | None:
        """The newest sound checkpoint, if the folder has any."""
        for path in self._files().values():
            if self._is_sound(path):
                with path.open("rb") as file:
                    return self._decode(file, path)
            log.warning("%s is damaged: trying the checkpoint before it", path)
            self._damaged.append(path)
        if self._damaged:
            raise InputError(
                f"every checkpoint in {self.folder} is damaged: remove them to start anew"
            )
        return None

    def _sync_folder(self) -> None:
        with contextlib.suppress(OSError):  # not every system can
            descriptor = os.open(self.folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def _files(self) -> dict[int, Path]:
        """Newest first."""
        matches = ((_NAME.fullmatch(path.name), path) for path in self.folder.iterdir())
        return dict(sorted(((int(m[1]), path) for m, path in matches if m), reverse=True))

    def _encode(self, snapshot: Snapshot) -> Iterator[bytes]:
        arrays = {k: v for k, v in snapshot.values.items() if isinstance(v, np.ndarray)}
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

    def _is_sound(self, path: Path) -> bool:
        digest = xxhash.xxh3_128()
        with path.open("rb") as file:
            for part in slices(max(path.stat().st_size - _DIGEST_BYTES, 0), 2**22):
                digest.update(file.read(part.stop - part.start))
            return file.read() == digest.digest()

    def _decode(self, file: IO[bytes], path: Path) -> Snapshot:
        file.seek(len(MAGIC))
        header: dict[str, Any] = json.loads(file.read(int.from_bytes(file.read(8), "little")))
        if header["version"] > VERSION:
            raise InputError(
                f"{path} has checkpoint format version {header['version']}, and this release reads "
                f"up to {VERSION}: upgrade ssp-dist"
            )
        if header["fingerprint"] != self._fingerprint:
            raise InputError(
                f"{self.folder} holds the checkpoints of another problem: name another folder"
            )

        def numbers(count: int) -> np.ndarray:
            return np.frombuffer(file.read(count * _FLOAT.itemsize), _FLOAT)

        values = header["values"]
        for name, (dtype, shape) in header["arrays"].items():
            values[name] = numbers(int(np.prod(shape))).astype(dtype).reshape(shape)
        rows = {name: self._workspace.spool(length=n) for name, n in header["rows"].items()}
        for spool in rows.values():
            for part in slices(len(spool), self._workspace.chunk):
                spool[part] = numbers(part.stop - part.start)
        best = header["best"] and Measurement(*map(header["best"].get, Measurement._fields))
        if best and header["tolerances"] != self._tolerances:
            best = best._replace(error=math.inf)  # errors are scaled by the tolerances
        return Snapshot(header["method"], values, rows, best, header["passes"], header["rounds"])
