"""Feeds a parser damaged files, and reports anything but a sound result or an InputError.

python -m benchmarks fuzz mps --seconds 600

Kernels are compiled afresh with bounds checks. A case that hangs ends the run with a traceback,
and one that asks for too much memory is a finding.
"""

import contextlib
import faulthandler
import gzip
import io
import os
import random
import re
import resource
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from pathlib import Path

import click
import numpy as np
import scipy.sparse

from ssp_dist.errors import InputError, InputWarning

HANG_SECONDS = 300  # compiling on a busy machine must fit
MEMORY_CAP = 2**31
FREE_MPS = b"""*SENSE:Maximize
NAME demo
OBJNAME cost
ROWS
 N other
 N cost $ note
 L a
 G b
 E c
COLUMNS
 M 'MARKER' 'INTORG'
 x cost 1 a 2.5
 M 'MARKER' 'INTEND'
 y b -1D-02 c .5
 x c 3
RHS
 rhs a 4 cost 1
 b -1e30
RANGES
 rng c -2
BOUNDS
 UP bnd x -4
 FR bnd y
 BV y
QUADOBJ
 x x -2
 x y 0
ENDATA
"""
FIXED_MPS = b"""NAME          FIXED
OBJSENSE
    MAX
ROWS
 N  COST
 L  RO W1
COLUMNS
    VA R1     COST               0.2   RO W1               3.
              RO W1                1
RHS
              RO W1              5.4
BOUNDS
 LO BND 1     VA R1               -1
ENDATA
"""
LP_TEXT = b"""\\* a note
*\\ Maximize
 obj: 2x + 3.5e0 y(1,-2) - [ 2 x^2 + gen * gen ] / 2 - 4 \\ note
Subject To
 a: -1 <= x + - 2 * gen <= 1e30
 x + x - 1 => -.5
 c: = 0
Bounds
 -inf <= x <= 4
 gen free
General
 x
Binary
 y(1,-2)
semi-continuous
End
"""
PULP_TEXT = b"\\* p *\\\nMinimize\nOBJ: 2 1z + a:b\nSubject To\n_C1: - 1z >= 1\nEnd\n"
BANNER = b"%%MatrixMarket matrix "
SPLICES = [
    *b"0 -1 1e308 1e999 1e-999 nan inf 99999999999 1000000000000000 . - e : qid: # $ * %".split(),
    *b"ROWS COLUMNS RHS RANGES BOUNDS ENDATA OBJSENSE NAME MI FX N 'MARKER' , ; | sep=;".split(),
    *b"st end bounds free gen <= >= = -> + [ ] ( ) ^ / /2 \\ \\* *\\ 0x1p3".split(),
    *(b" ", b"\t", b"\n", b"\r", b'"', b'""', b"\0", b"\xff\xfe", b"\xe9", b"\xc2\xa0", b" " * 9),
]


def numpy_samples(kind: str) -> list[bytes]:
    dense = np.array([[1.5, 0, 2], [0, -3, 0]])
    saves = [lambda file, a=a: np.save(file, a) for a in (dense, dense.T, dense[0].astype(">i2"))]
    if kind == "npz":
        saves = [lambda file: np.savez(file, dense)] + [
            lambda file, form=form: scipy.sparse.save_npz(
                file, scipy.sparse.coo_array(dense).asformat(form), compressed=form == "coo"
            )
            for form in ("csr", "csc", "coo")
        ]
    files = [io.BytesIO() for _ in saves]
    for save, file in zip(saves, files, strict=True):
        save(file)
    return [file.getvalue() for file in files]


SAMPLES = {
    "mps": [FREE_MPS, FIXED_MPS],
    "lp": [LP_TEXT, PULP_TEXT],
    "mtx": [
        BANNER + b"coordinate real general\n% note\n3 2 3\n1 1 1.5\n3 2 -2e3\n1 1 4\n",
        BANNER + b"coordinate pattern symmetric\n3 3 2\n1 1\n3 2\n",
        BANNER + b"array real skew-symmetric\n3 3\n1\n2\n3\n",
        BANNER + b"array integer general\n2 1\n1\n2\n",
    ],
    "libsvm": [b"+1 qid:3 1:0.5 7:2 # note\n-1\n1 3:1e-3 0:4\n", b"yes 2:1 2:1\nno 1:-.5\n"],
    "csv": [
        b'Title\n"a ""b""",c,class\n1.5,-2,yes\n,,\n3,"4e2",no\n',
        b"1,5;2;0\n3;4,25;1\n",
        b"# x y\n1 2\n3 4\n",
        b"b\n1\n2.5\n",
    ],
    "npy": numpy_samples("npy"),
    "npz": numpy_samples("npz"),
}


def mutated(data: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.choice((1, 1, 1, 2, 3, 8))):
        parts = re.split(rng.choice((rb"(\s+)", rb"(?<=\n)", rb"(?s)(?<=.)", rb"(\d+)")), data)
        one, other = rng.randrange(len(parts)), rng.randrange(len(parts))
        splice = rng.choice(SPLICES)
        parts[one] = rng.choice(
            (b"", parts[other], parts[one] * 2, splice, parts[one] + splice, rng.randbytes(1))
        )
        data = b"".join(parts)
    return data


def damaged(kind: str, rng: random.Random) -> bytes:
    data = rng.choice(SAMPLES[kind])
    if kind == "npz" and rng.random() < 0.7:  # damage one member under a right checksum
        file = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(file, "w") as new:
            victim = rng.choice(old.namelist())
            for name in old.namelist():
                member = old.read(name)
                if name == victim and rng.random() < 0.5:
                    member = mutated(member, rng)
                elif name == victim:
                    at = rng.randrange(128, len(member))
                    member = member[:at] + bytes([rng.choice((0, 1, 2, 255))]) + member[at + 1 :]
                new.writestr(name, member)
        return file.getvalue()
    data = mutated(data, rng)
    if rng.random() < 0.05:
        data = mutated(gzip.compress(data, mtime=0), rng)
    return data[: rng.randint(0, len(data))] if rng.random() < 0.05 else data


def read_and_check(kind: str, path: Path, rng: random.Random) -> None:
    from ssp_dist.core.workspace import Workspace
    from ssp_dist.formats import readers

    workspace = Workspace("1GB")
    if rng.random() < 0.3:
        workspace.chunk = rng.randint(2, 30)  # blocks then end anywhere
    if kind in readers.LP_FORMATS:
        table = readers.read_lp(path, workspace, relax=rng.random() < 0.9)
    elif kind in ("libsvm", "csv") and rng.random() < 0.6:
        table = readers.read_samples(path, workspace)
    else:
        table = None
    matrix = table.matrix if table else readers.read_matrix(path, workspace)
    for rows, columns, values in matrix.entries(100):
        assert 0 <= rows.min() <= rows.max() < matrix.shape[0]
        assert 0 <= columns.min() <= columns.max() < matrix.shape[1]
        assert np.isfinite(values).all()
    if table:
        sides = (table.row_vectors, table.column_vectors), (table.row_names, table.column_names)
        for length, vectors, names in zip(matrix.shape, *sides, strict=True):
            assert all(v.shape == (length,) and not np.isnan(v[:]).any() for v in vectors.values())
            assert names is None or len(names[:]) == length
    elif max(matrix.shape) < 1000:
        with contextlib.suppress(InputError):
            assert not np.isnan(readers.read_vector(path, workspace, allow_infinite=True)[:]).any()


@click.command(help=__doc__)
@click.argument("kind", type=click.Choice(list(SAMPLES)))
@click.option("--seconds", default=600.0, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(kind: str, seconds: float, seed: int) -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    rng = random.Random(seed)
    findings = set()
    cases = refused = 0
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=folder)
        warnings.simplefilter("ignore", InputWarning)
        warnings.simplefilter("error", RuntimeWarning)
        path = Path(folder, f"case.{kind}")
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            data = damaged(kind, rng)
            path.write_bytes(data)
            cases += 1
            faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
            try:
                read_and_check(kind, path, rng)
            except InputError:
                refused += 1
            except Exception as error:
                frame = traceback.extract_tb(error.__traceback__)[-1]
                if (place := (frame.filename, frame.lineno)) not in findings:
                    findings.add(place)
                    print(f"{traceback.format_exc()}on {data!r}\n", flush=True)
    counts = f"{cases} cases, {refused} refused, {len(findings)} findings"
    print(f"{kind}: {counts}, {time.process_time():.0f} CPU s")
    sys.exit(bool(findings))


if __name__ == "__main__":
    main()
