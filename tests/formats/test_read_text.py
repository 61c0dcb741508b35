import bz2
import gzip
import lzma
import random
import struct
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.readers import detect, read_lp, read_matrix, read_samples
from ssp_dist.formats.text import lines as text
from ssp_dist.formats.text.fields import split

CSV = "größe €,y\n1.5,yes\n-2,no\n"


def fields(words):
    return split(text.TextBlock(Path("numbers"), 1, " ".join(words).encode() + b"\n")).fields


def test_numbers_are_the_doubles_that_float_gives():
    rng = random.Random(0)
    words = [
        "0",
        "-0",
        ".5",
        "1.",
        "+1",
        "4.9e-324",
        "2e-324",
        "1e-999",
        "1e999",
        "1.7976931348623157e308",
        "1e23",
    ]
    words += ["9007199254740993", "2.2250738585072011e-308", "0." + "0" * 400 + "1e401"]
    for _ in range(10_000):
        (value,) = struct.unpack("d", struct.pack("Q", rng.randrange(0x7FE0 << 48)))
        tie = (Decimal(value) + Decimal(np.nextafter(value, np.inf))) / 2
        words += [repr(value), f"{value:.17g}", f"{tie:.{rng.randint(15, 27)}e}"]
        words.append(f"-{rng.getrandbits(rng.randint(1, 80))}e{rng.randint(-40, 40)}")
        words.append(f"{rng.getrandbits(52) + 2**52}.5")
    expected = np.array([float(word) for word in words])
    assert np.array_equal(fields(words).floats().view(np.int64), expected.view(np.int64))


def test_other_spellings_of_numbers():
    values = fields(["1D-02", "1d2", "-Infinity", "+INF", "1D-320"]).floats()
    assert values.tolist() == [0.01, 100, -np.inf, np.inf, 1e-320]
    faulty = [
        "nan",
        ".",
        "-",
        "e5",
        "1e",
        "1e+",
        "1.2.3",
        "1,5",
        "0x10",
        "1_0",
        "--1",
        "1e5.0",
        "infinityx",
        "1f",
    ]
    assert np.isnan(fields(faulty).floats()).all()


def test_names_that_differ_little_get_different_keys():
    names = [f"{'x' * length}{i}{end}" for length in range(20) for i in range(500) for end in "ab"]
    assert len(np.unique(fields(names).keys())) == len(names)


@pytest.mark.parametrize(
    "content",
    [
        *(pack(CSV.encode()) for pack in (gzip.compress, bz2.compress, lzma.compress)),
        *map(CSV.encode, ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        *(CSV.replace("\n", end) for end in ("\r\n", "\r", "\n\n", " \n")),
        CSV.rstrip(),
        CSV + "\x1a",
        CSV.replace(",", "\t"),
        CSV.replace("-", "\u2212"),
    ],
    ids=range(17),
)
def test_every_way_of_saving_gives_one_result(content, write, workspace, dense):
    table = read_samples(write("data.CSV", content), workspace)
    assert dense(table.matrix) == [[1.5], [-2]]
    assert table.column_names[:] == ["größe €"]
    assert table.attributes["classes"] == ["no", "yes"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        (gzip.compress(b"1,2\n" * 99)[:-9], "cut off"),
        (bz2.compress(b"1,2\n" * 99)[:-9], "cut off"),
        (gzip.compress(b"1,2\n")[:-8] + bytes(8), "damaged"),
        ("1,2\n".encode("utf-16")[:-1], "cut off"),
        (b"1,2\n3,4\n5,\0\n", "line 3: the byte 0x00"),
    ],
    ids=range(7),
)
def test_broken_files_are_refused(content, message, write, workspace):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read_matrix(write("data.csv", content), workspace)


def test_a_missing_file_and_a_folder_are_refused(tmp_path, workspace):
    with pytest.raises(InputError, match="absent.mps: no such file"):
        read_lp(tmp_path / "absent.mps", workspace)
    with pytest.raises(InputError, match="is a directory"):
        detect(tmp_path)


def test_long_lines_are_refused(write, monkeypatch):
    path = write("long.libsvm", "1 1:1\n1" + " 1:1" * 10**6)
    with pytest.raises(InputError, match="needs .*MB for line 2"):
        read_matrix(path, Workspace("300MB"))
    monkeypatch.setattr(text, "LONGEST_LINE", 10**6)
    with pytest.raises(InputError, match="line 2: the line is longer than 1MB"):
        read_matrix(path, Workspace("1GB"))


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("a.v2.MPS.GZ", "", "mps"),
        ("a.mtx.xz", "", "mtx"),
        ("afiro", "* note\nNAME a\nROWS\n", "mps"),
        ("a.txt", " %MatrixMarket matrix array real general\n", "mtx"),
        ("a9a.t", "# note\n+1\n-1 3:1\n", "libsvm"),
        ("a.bz2", bz2.compress(b"1 qid:2 3:1\n"), "libsvm"),
        ("a.dat", "Saved 12:30 today\nname,x\n1,2\n", "csv"),
        ("a", b"\x93NUMPY\1\0", "npy"),
        ("a", b"PK\3\4", "npz"),
    ],
    ids=range(9),
)
def test_detect(name, content, kind, write):
    assert detect(write(name, content)) == kind


def test_progress_is_reported(write):
    reports = []
    path = write("a.csv", "1,2\n" * 10**5)
    read_matrix(path, Workspace("300MB", lambda *report: reports.append(report)))
    assert reports[-1] == ("reading a.csv", 4 * 10**5, 4 * 10**5)
