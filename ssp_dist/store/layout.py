"""The format on disk: its paths, its zarr metadata and its manifest.

A *seal* says what a chunk holds: the digest of its bytes, or the one value of all its items.
"""

import dataclasses
import json
from typing import Any

import numpy as np
import xxhash

from ssp_dist.core.buffers import common_value
from ssp_dist.errors import InputError
from ssp_dist.store.base import Block, Manifest

VERSION = 3  # the newest; a store is written in the oldest version that can hold it
METADATA = "zarr.json"
TOP_LEVEL = (METADATA, "blocks", "short", "names")
ORIGIN = "origin"
LINKING_ARRAYS = ("linking_rows", "linking_indices", "linking_data")  # a LinkingEntries
CUT_LABELS = "cut_labels"
CROSS_ARRAYS = ("cross_rows", "cross_columns", "cross_values")
NAME_TYPES = {"text": np.uint8, "ends": np.int64}

_ATTRIBUTE = "ssp_dist_store"
_FILL = "fill:"
_NAME_CHUNK_ITEMS = 2**18


@dataclasses.dataclass(frozen=True)
class Contents:
    manifest: Manifest
    seals: dict[str, str]  # by chunk path
    name_lengths: dict[str, int]  # by array path


def chunk_path(array: str, index: int = 0) -> str:
    return f"{array}/c.{index}"


def name_chunk_length(length: int) -> int:
    """Near-equal chunks, because zarr pads the last one."""
    return -(-length // -(-length // _NAME_CHUNK_ITEMS)) if length else 1


def block_arrays(index: int, block: Block, origin: np.ndarray) -> dict[str, np.ndarray]:
    matrix = {"indptr": block.indptr, "indices": block.indices, "data": block.data}
    arrays = {**matrix, "origin": origin, **block.vectors}
    return {f"blocks/{index}/{name}": values for name, values in arrays.items()}


def short_array(name: str, part: int | None = None) -> str:
    """Where an array lies that goes with a part's private coordinates, or with the shared."""
    return f"short/{name}" if part is None else f"blocks/{part}/private/{name}"


def digest(content: bytes | np.ndarray) -> str:
    hasher = xxhash.xxh3_64()
    hasher.update(content)  # type: ignore[arg-type]  # unlike the one-shot form, frees the GIL
    return hasher.hexdigest()


def seal(values: np.ndarray) -> str:
    value = common_value(values)
    return digest(values) if value is None else f"{_FILL}{value!r}"


def fill_value(seal: str) -> float | None:
    return float(seal.removeprefix(_FILL)) if seal.startswith(_FILL) else None


def fingerprint(manifest: Manifest, seals: dict[str, str]) -> str:
    """Names, the problem's own included, change no number and are left out."""
    fields = _fields(manifest)
    fields["attributes"].pop("name", None)
    numbers = {path: seal for path, seal in seals.items() if not path.startswith("names/")}
    return xxhash.xxh3_128_hexdigest(_encode([fields, numbers]))


def _fields(manifest: Manifest) -> dict[str, Any]:
    fields = dataclasses.asdict(manifest)
    if not manifest.parts:
        del fields["block_private"]
    if not manifest.linking:
        del fields["linking_nonzeros"]
    if not manifest.cross_terms:
        del fields["cross_terms"]
    return fields


def _version(manifest: Manifest) -> int:
    if manifest.linking or manifest.cross_terms or manifest.kind == "conic":
        return 3
    return 2 if manifest.parts or manifest.is_quadratic else 1


def plain(attributes: dict[str, Any]) -> dict[str, Any]:
    """Attributes as they read back from disk."""
    return json.loads(_encode(attributes))


def _encode(document: Any) -> bytes:
    return json.dumps(document, sort_keys=True, default=lambda number: number.item()).encode()


def group_metadata(attributes: dict[str, Any] | None = None) -> bytes:
    return _encode({"zarr_format": 3, "node_type": "group", "attributes": attributes or {}})


def block_metadata(rows: int, short: int) -> bytes:
    """anndata's mark of a CSR matrix."""
    return group_metadata(
        {"encoding-type": "csr_matrix", "encoding-version": "0.1.0", "shape": [rows, short]}
    )


def array_metadata(dtype: np.dtype, length: int, chunk: int, fill: float | None = None) -> bytes:
    # zarr spells the infinities as Python's JSON does, but in quotes.
    spelled = 0 if fill is None else fill if np.isfinite(fill) else json.dumps(fill)
    return _encode(
        {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [length],
            "data_type": dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(chunk, 1)]}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": spelled,
            "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
        }
    )


def root_metadata(contents: Contents | None) -> bytes:
    """The finished manifest, or with None the mark of a store that is being written."""
    record: dict[str, Any] = {"version": 1, "finished": contents is not None}
    if contents is not None:
        manifest = contents.manifest
        record |= _fields(manifest) | {"version": _version(manifest)}
        record |= {"seals": contents.seals, "name_lengths": contents.name_lengths}
        record["digest"] = digest(_encode(record))
    return group_metadata({_ATTRIBUTE: record})


def is_root(metadata: bytes) -> bool:
    """Whether a zarr.json is that of a store, even an unfinished or a damaged one."""
    return f'"{_ATTRIBUTE}"'.encode() in metadata


def parse_root(metadata: bytes, location: str) -> Contents:
    damaged = InputError(f"the store {location} is damaged: its manifest was cut or altered")
    try:
        record = json.loads(metadata)["attributes"][_ATTRIBUTE]
        version, finished = int(record["version"]), record.get("finished")
    except (ValueError, KeyError, TypeError):
        raise damaged from None
    if version > VERSION:
        raise InputError(
            f"the store {location} has format version {version}, and this release reads "
            f"up to version {VERSION}: upgrade ssp-dist"
        )
    if finished is False:
        raise InputError(f"the store {location} is unfinished: its writing stopped or is under way")
    if record.pop("digest", None) != digest(_encode(record)):
        raise damaged
    record = {"block_private": (), "linking_nonzeros": (), "cross_terms": 0} | record
    fields = {field.name: record[field.name] for field in dataclasses.fields(Manifest)}
    fields |= {name: tuple(value) for name, value in fields.items() if isinstance(value, list)}
    return Contents(Manifest(**fields), record["seals"], record["name_lengths"])
