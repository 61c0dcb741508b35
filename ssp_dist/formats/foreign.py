"""Formats that are not read: recognising them, and saying what to do instead."""

import re
import zipfile
from pathlib import Path
from typing import IO

from ssp_dist.errors import InputError

_TO_PARQUET = "save it as Parquet, for example with pandas.read_feather(path).to_parquet(new_path)"
_UNPACK = "unpack it first (gzip, bzip2 and xz need no unpacking)"
_TO_NUMPY = "save each array with numpy.save or scipy.sparse.save_npz"
_SPREADSHEET = "a spreadsheet; save the sheet as CSV"
_SIGNATURES = {
    rb"PAR1[\0-\x08\x0e-\x1f]": "a Parquet file that was compressed again; unpack it first",
    rb"ARROW1\0|FEA1\0": f"a Feather or Arrow file; {_TO_PARQUET}",
    rb"\xd0\xcf\x11\xe0": _SPREADSHEET,
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB file; load it with scipy.io.loadmat, and {_TO_NUMPY}",
    rb"\x89HDF|CDF[\1\2\5]": f"an HDF5 or NetCDF file; {_TO_NUMPY}",
    rb"\x28\xb5\x2f\xfd": f"compressed with Zstandard; {_UNPACK}",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.){257}ustar[\0 ]": f"an archive; {_UNPACK}",
    rb"[gb]\d+( \d+)+\s*# problem": "an AMPL .nl file; write the model as MPS or LP",
}
HEAD_BYTES = 264


def refuse_foreign(path: Path, head: bytes, content: IO[bytes]) -> None:
    """Refuses by name a format that we do not read. `head` is the start of the file's `content`."""
    kinds = [kind for signature, kind in _SIGNATURES.items() if re.match(signature, head)]
    if head.startswith(b"PK\3\4"):
        kinds = _kinds_of_zip(content)
    if kinds:
        raise InputError(f"{path} is {kinds[0]}")


def _kinds_of_zip(content: IO[bytes]) -> list[str]:
    try:
        with zipfile.ZipFile(content) as archive:
            names = archive.namelist()
    except Exception:  # The reader of .npz files will say how the file is damaged.
        return []
    if any(name.endswith(".npy") for name in names):
        return []
    is_sheet = any(name.startswith("xl/") or name == "content.xml" for name in names)
    return [_SPREADSHEET if is_sheet else f"a zip archive; {_UNPACK}"]
