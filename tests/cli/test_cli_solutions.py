import csv
import json
import os
import pickle
import shutil
from pathlib import Path

import fsspec
import numpy as np
import pytest
import zarr

from ssp_dist import InputError
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.formats.solution.files import read_solution, write_solution

TABLE = "vector,index,name,value\nversion,,,1\nstatus,,optimal,\nx,0,a,1.5\nx,1,b,-2\ny,0,r,0.25\n"


def read(path, workspace=None):
    vectors, status = read_solution(path, workspace or Workspace())
    return {name: vector[:].tolist() for name, vector in vectors.items()}, status


@pytest.mark.parametrize("kind", ["npz", "csv", "zarr"])
def test_vectors_on_disk_come_back_exactly(tmp_path, kind):
    random, workspace = np.random.default_rng(0), Workspace.of_worker(100_000)
    x = random.standard_normal(40_000) * 10.0 ** random.integers(-300, 300, 40_000)
    spool = workspace.spool()
    spool.append(x)
    path = tmp_path / f"s.{kind}"
    for solution in ({"y": np.ones(2)}, {"x": spool, "certificate": np.zeros(3)}):
        write_solution(path, SolutionFile(solution, "unbounded"), lambda side: None, workspace)
    assert read(path, workspace) == ({"x": x.tolist(), "certificate": [0, 0, 0]}, "unbounded")
    assert list(tmp_path.iterdir()) == [path]


def test_other_tools_read_the_outputs(cli):
    for kind in ("npz", "zarr", "csv"):
        cli(f"solve small.mps --tol 1e-8 --output s.{kind}")
    arrays, group = np.load("s.npz"), zarr.open_group("s.zarr", mode="r")
    assert arrays["status"] == group.attrs["status"] == "optimal"
    for source in (arrays, group):
        assert source["x"][:] == pytest.approx([3, 1, 0], abs=1e-6)
        assert source["y"][:] == pytest.approx([-2, 0], abs=1e-6)
    with open("s.csv", encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["vector"] in ("x", "y")]
    assert [float(row["value"]) for row in rows] == [*arrays["x"], *arrays["y"]]
    assert not any(row["name"].startswith(("=", "@")) for row in rows)
    names = [row["name"].removeprefix("'") for row in rows]
    assert names == ["=A1", "'b", "größe", "@cap", 'need,"it"']


@pytest.mark.parametrize("kind", ["npz", "csv", "zarr"])
def test_a_warm_start_saves_passes(cli, kind):
    cli("generate qap q --size 5")
    cold = cli(f"solve q --tol 1e-6 --json --output s.{kind}").fields
    assert cli(f"solve q --json --warm-start s.{kind}").fields["passes"] < cold["passes"] / 2


@pytest.mark.parametrize(
    "content",
    [
        TABLE.replace("\n", "\r\n").encode("utf-16"),
        ('My "run\n\n' + TABLE.replace(",", ";").replace(".", ",") + ";;;\n").encode("utf-8-sig"),
        b"n,VALUE,Name,Index,Vector\n0,.25,r,0.0,Y\n1,-2,b,1,x\n2,,optimal,,status\n3,1.5,a,0,x",
    ],
)
def test_a_table_that_was_saved_again_reads_the_same(tmp_path, content):
    (tmp_path / "s.csv").write_bytes(content)
    assert read(tmp_path / "s.csv") == ({"x": [1.5, -2], "y": [0.25]}, "optimal")


def test_a_file_of_one_vector_is_x(tmp_path):
    x = [1.0, 0.0, 3.0]
    np.savez(tmp_path / "named.npz", x=x)
    np.savez_compressed(tmp_path / "bare.npz", x)
    np.save(tmp_path / "x.npy", x)
    np.savetxt(tmp_path / "x.txt", x)
    assert [read(path) for path in tmp_path.iterdir()] == [({"x": x}, None)] * 4


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",,,1", ",,,3", "version 3"),
        ("-2", "two", "line 5: 'two' is no number"),
        (",-2", ",", "line 5: .* has no value"),
        ("1.5", "1,5", "line 4: .* more cells"),
        ("x,1", "x,0", r"x\[0\] is given twice"),
        ("x,1", "x,7", "the index 7"),
        ("y,0", "z,0", "line 6: expected x, y or certificate"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, old, new, cause):
    (tmp_path / "s.csv").write_text(TABLE.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "s.csv")


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"x": [1.0], "version": 3}, "version 3"),
        ({"x": [1.0, np.nan]}, r"x\[1\]"),
        ({"x": np.ones((2, 2))}, "no vector"),
        ({"x": np.array([{}])}, "type object"),
        ({"x": [1.0], "status": ["a", "b"]}, "one value"),
    ],
)
def test_a_faulty_npz_is_refused(tmp_path, members, cause):
    np.savez(tmp_path / "s.npz", **members)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "s.npz")


def test_a_damaged_or_newer_zarr_is_refused_and_a_users_file_in_it_is_kept(cli):
    cli("solve small.mps --output s.zarr")
    Path("s.zarr/notes.txt").touch()
    assert "never overwritten" in cli("solve small.mps --output s.zarr", 2).stderr
    chunk = Path("s.zarr/y/c/0")
    chunk.write_bytes(b"\1" + chunk.read_bytes()[1:])
    assert "y is damaged" in cli("check small.mps s.zarr", 2).stderr
    shutil.rmtree("s.zarr/x/c")
    assert "x is damaged" in cli("check small.mps s.zarr", 2).stderr
    root = json.loads(Path("s.zarr/zarr.json").read_text())
    root["attributes"]["version"] = 3
    Path("s.zarr/zarr.json").write_text(json.dumps(root))
    assert "version 3" in cli("check small.mps s.zarr", 2).stderr


class MakesAFolder:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


def test_a_zarr_array_cannot_choose_to_be_unpickled(cli):
    cli("solve small.mps --output s.zarr")
    shutil.rmtree("s.zarr/x")
    Path("s.zarr/x").mkdir()
    array = {"zarr_format": 2, "shape": [3], "chunks": [3], "dtype": "<f8", "order": "C"}
    array |= {"fill_value": 0, "filters": None, "compressor": {"id": "pickle"}}
    Path("s.zarr/x/.zarray").write_text(json.dumps(array))
    Path("s.zarr/x/0").write_bytes(pickle.dumps(MakesAFolder()))
    assert "x is damaged" in cli("check small.mps s.zarr", 2).stderr
    assert not Path("unpickled").exists()


def test_an_output_at_a_url_is_checked_and_other_data_there_is_kept(cli, tmp_path):
    folder = f"memory://{tmp_path.name}"
    cli(f"solve small.mps --output {folder}/s.npz")
    cli(f"check small.mps {folder}/s.npz")
    files = fsspec.filesystem("memory")
    files.pipe_file(f"{folder}/mine.zarr/notes.txt", b"mine")
    assert "never overwritten" in cli(f"solve small.mps --output {folder}/mine.zarr", 2).stderr
    assert [Path(name).name for name in files.find(folder)] == ["notes.txt", "s.npz"]
