import errno
import io
import os
import signal
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest
from rich.console import Console

from ssp_dist import ClusterError, Progress, __version__
from ssp_dist.api import solve as solving
from ssp_dist.cli import log_display
from ssp_dist.cli.live import LiveDisplay
from ssp_dist.cli.main import main
from ssp_dist.core import progress_log
from ssp_dist.formats.solution import npz as solution_npz
from ssp_dist.store import write

PROBLEM = "rhs target ineq ineq-rhs lower upper maximize minimize relax"
RUN = """method tol atol time-limit max-passes seed threads workers scheduler scheduler-file memory
    checkpoint checkpoint-every warm-start plot json"""
CLUSTER = "workers scheduler scheduler-file"
FLAGS = {
    "solve": f"{PROBLEM} {RUN} presolve no-presolve output scratch delta beta sampling average "
    "block-size",
    "check": f"{PROBLEM} {CLUSTER} tol atol memory json",
    "convert": f"{PROBLEM} {CLUSTER} label memory overwrite",
    "generate system": f"{CLUSTER} rows cols per-row seed memory overwrite",
    "generate cover": f"{CLUSTER} rows cols per-col seed memory overwrite",
    "generate qap": f"{CLUSTER} size seed memory overwrite",
    "info": "verify json",
    "compile": "",
}
FIELDS = """status objective primal_residual dual_residual gap max_violation passes rounds seconds
    method workers finished_by bound message"""


def test_commands_and_flags_are_pinned():
    context = click.Context(main)
    commands = ["solve", "check", "convert", "generate", "info", "svm", "compile"]
    assert main.list_commands(context) == commands
    for path, flags in FLAGS.items():
        command = main
        for name in path.split():
            command = command.get_command(context, name)
        options = [each for each in command.params if isinstance(each, click.Option)]
        found = {flag for each in options for flag in each.opts + each.secondary_opts}
        assert found == {f"--{flag}" for flag in flags.split()}, path


def test_help_imports_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-m", "ssp_dist", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported and "Usage: ssp-dist" in done.stdout
    assert not imported & {"numpy", "numba", "scipy", "rich", "zarr", "dask"}


def test_version(cli):
    assert cli("--version").stdout == f"ssp-dist {__version__}\n"


def test_json_is_one_object_and_warnings_go_to_stderr(cli):
    Path("small.mps").write_bytes(
        Path("small.mps").read_bytes().replace(b"BOUNDS", b" other @cap 9\nBOUNDS")
    )
    run = cli("solve small.mps --json --tol 1e-7")
    assert list(run.fields) == FIELDS.split()
    assert run.fields["objective"] == pytest.approx(-11, abs=1e-5)
    assert "warning: small.mps" in run.stderr and "InputWarning" not in run.stderr


@pytest.mark.parametrize(
    ("flags", "status", "code"),
    [
        ("", "optimal", 0),
        ("--maximize", "unbounded", 3),
        ("--upper 0.25", "infeasible", 3),
        ("--max-passes 3 --tol 1e-12", "pass_limit", 4),
        ("--time-limit 0 --tol 1e-12", "time_limit", 4),
    ],
)
def test_each_status_has_its_exit_code(cli, flags, status, code):
    run = cli(f"solve small.mps --plot p.svg {flags}", code)
    assert run.stdout.split()[:2] == ["status", f"{status}:"]
    assert status in Path("p.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve absent.mps", "absent.mps: no such file"),
        ("solve", "give an input"),
        ("solve bad.mps", "bad.mps, line 4"),
        ("solve small.mps --memory 1MB", "too small"),
        ("solve small.mps --lower nan", "lower is"),
        ("solve small.mps --beta 1", "no option 'beta'"),
        ("info small.mps", "no store"),
        ("generate qap q --size 1", "size must be"),
        ("convert small.mps small.mps", "input small.mps"),
        ("convert small.mps mine --overwrite", "never overwritten"),
        # These come before the input is read.
        ("solve absent.mps --tol 2", "tol"),
        ("solve absent.mps --threads 2 --workers 2", "give one of them"),
        ("solve absent.mps --warm-start w.npz", "w.npz: no such file"),
        ("solve absent.mps --output s.txt", ".npz, .csv or .zarr"),
        ("solve absent.mps --output none/s.npz", "does not exist"),
        ("solve absent.mps --output mine.zarr", "never overwritten"),
        ("solve absent.mps --rhs b.csv --output ./b.csv", "input b.csv"),
        ("solve absent.mps --rhs b.csv --output link.csv", "input b.csv"),
        ("solve mine --output mine/s.npz", "input mine"),
        ("solve absent.mps --plot p.pdf", ".png or .svg"),
        ("check absent.mps s.npz", "s.npz: no such file"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(cli, line, cause):
    Path("bad.mps").write_text("NAME\nROWS\n N c\n Q r\nENDATA\n")
    Path("b.csv").write_text("1\n")
    os.link("b.csv", "link.csv")
    for folder in ("mine", "mine.zarr"):
        Path(folder).mkdir()
        Path(folder, "x").write_text("kept")
    before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    run = cli(line, 2)
    assert run.stdout == "" and run.stderr.count("\n") == 1 and cause in run.stderr
    assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before


def test_a_missing_extra_is_named_before_the_solve(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert 'pip install ".[plot]"' in cli("solve absent.mps --plot p.png", 2).stderr


def test_a_cluster_failure_exits_with_1(cli, monkeypatch):
    def fail(*args, **options):
        raise ClusterError("no scheduler answers")

    monkeypatch.setattr(solving, "solve", fail)
    assert cli("solve small.mps", 1).stderr.endswith("error: no scheduler answers\n")


def test_a_full_disk_keeps_the_old_output_and_the_printed_result(cli, monkeypatch):
    def fill(path, *args):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("s.npz").write_text("old")
    monkeypatch.setattr(solution_npz, "write", fill)
    run = cli("solve small.mps --output s.npz --json", 1)
    assert run.fields["status"] == "optimal" and "s.npz: No space left" in run.stderr
    assert Path("s.npz").read_text() == "old" and sorted(os.listdir()) == ["s.npz", "small.mps"]


def test_convert_and_info(cli):
    cli("convert small.mps s.zarr")
    assert "already exists" in cli("convert small.mps s.zarr --maximize", 2).stderr
    cli("convert small.mps s.zarr --maximize --upper 3 --overwrite")
    cli("convert s.zarr copy.zarr")
    fields = cli("info copy.zarr --verify --json").fields
    assert [fields[k] for k in ("rows", "columns", "nonzeros", "verified")] == [2, 3, 4, True]
    assert "[red]small" in cli("info s.zarr").stdout
    best = cli("solve copy.zarr --json").fields["objective"]
    assert best == pytest.approx(3 - 4 / 3, abs=1e-2)
    Path("s.zarr/blocks/0/data/c.0").unlink()
    assert "is missing" in cli("info s.zarr --verify", 2).stderr


@pytest.mark.parametrize(
    ("line", "shape"),
    [
        ("system g --rows 300 --cols 20 --per-row 4", (300, 20)),
        ("cover g --rows 10 --cols 200 --per-col 3 --seed 5", (10, 200)),
        ("qap g --size 4", (104, 88)),
    ],
)
def test_generated_problems_are_solved_and_checked(cli, line, shape):
    cli(f"generate {line}")
    fields = cli("info g --json").fields
    assert (fields["rows"], fields["columns"]) == shape
    cli("solve g --output s.npz --plot p.PNG")
    cli("check g s.npz")
    assert Path("p.PNG").read_bytes().startswith(b"\x89PNG")


def test_inequalities_alone_with_the_options_of_ssp_ls(cli):
    np.save("C.npy", [[1.0, 1.0], [-1.0, 2.0]])
    Path("d.txt").write_text("-1\n-4\n")
    Path("low.txt").write_text("-inf\n-3\n")
    problem = "--ineq C.npy --ineq-rhs d.txt --lower low.txt"
    options = "--delta 1.5 --beta 1.5 --sampling norm --average plain --block-size 2"
    cli(f"solve {problem} --method ssp-ls {options} --output s.npz")
    x = np.load("s.npz")["x"]
    assert (np.load("C.npy") @ x <= [-0.999, -3.999]).all() and x[1] >= -3
    cli(f"convert {problem} c.zarr")
    cli(f"check {problem} s.npz")


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
class TestSignals:
    def test_a_solve_ends_with_its_best_point(self, cli, monkeypatch, number, code):
        cli("generate qap q --size 5")
        monkeypatch.setattr(
            log_display.LogDisplay, "measured", lambda *_: signal.raise_signal(number)
        )
        run = cli("solve q --json --output s.npz", code)
        assert run.fields["status"] == np.load("s.npz")["status"] == "interrupted"
        assert np.load("s.npz")["x"].shape == (225,)

    def test_a_conversion_leaves_nothing(self, cli, monkeypatch, number, code):
        handler = signal.getsignal(number)
        monkeypatch.setattr(write.Writer, "add_block", lambda *_: signal.raise_signal(number))
        assert cli("convert small.mps s.zarr", code).stderr.endswith("interrupted\n")
        assert os.listdir() == ["small.mps"] and signal.getsignal(number) == handler


def test_a_log_gets_few_plain_lines(monkeypatch, capsys):
    now = 0.0
    monkeypatch.setattr(progress_log.time, "monotonic", lambda: now)
    log = log_display.LogDisplay()
    for now in np.arange(0, 600, 0.1):
        log.measured(Progress(now, 1, now, 5.0, 1e-3, None, None))
    lines = capsys.readouterr().err.splitlines()
    assert 15 < len(lines) < 40
    assert lines[0] == "seconds 1.0  passes 1.0  objective 5  primal 1.0e-03"


def test_a_terminal_shows_names_as_text():
    screen = io.StringIO()
    live = LiveDisplay(Console(file=screen, force_terminal=True, force_interactive=True, width=90))
    live.measured(Progress(1234.0, 1, 2.0, 5.0, 1e-3, 2e-3, 3e-3))
    live.stage("reading [red]a.mps", 1, 4)
    live.say("the row [/bold] \x1b[2J is odd")
    live.close()
    for text in ("[red]a.mps", "25%", "1,234.0", "2.0e-03", r"[/bold] \x1b[2J"):
        assert text in screen.getvalue()
