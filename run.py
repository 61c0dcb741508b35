#!/usr/bin/env python3
"""Sets up .venv beside this file, keeps it current, and runs the demo or the tests in it.

python3 run.py demo           solve a generated LP on one thread, and then on two Dask workers
python3 run.py test [ARGS]    run the tests; ARGS go to pytest
"""

from __future__ import annotations

import hashlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# A line for each set of extras that is installed. It also marks the folder as made by this script.
STAMP = VENV / "ssp-dist-installed.txt"
MADE_HERE = "made by run.py"
DEMO_SIZE = "700"  # the side of a grid: its rounds are long, so that workers gain


def run(*command: str | Path, quiet: bool = False) -> int:
    output = subprocess.DEVNULL if quiet else None
    try:
        child = subprocess.Popen(list(map(str, command)), cwd=ROOT, stdout=output, stderr=output)
    except OSError:
        return 127
    # Ctrl-C reaches the child too, which may have a best point to print.
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        code = child.wait()
    finally:
        signal.signal(signal.SIGINT, previous)
    return code if code >= 0 else 128 - code


def say(message: str) -> None:
    print(f"==> {message}", file=sys.stderr, flush=True)


def stamps() -> list[str]:
    return STAMP.read_text().splitlines() if STAMP.exists() else []


def make_venv() -> None:
    if VENV.exists():
        if MADE_HERE not in stamps():
            sys.exit(f"{VENV} has no working Python 3.11 or later: move it away, and run again")
        shutil.rmtree(VENV)
    say(f"making {VENV}")
    VENV.mkdir()
    STAMP.write_text(f"{MADE_HERE}\n")
    if run(sys.executable, "-m", "venv", "--without-pip", VENV):
        sys.exit("this Python cannot make a virtual environment")


def find_pip() -> list[str | Path]:
    """Debian ships Python without ensurepip, but its pip can fill the folder from outside."""
    own: list[str | Path] = [PYTHON, "-m", "pip"]
    if not run(*own, "--version", quiet=True) or not run(PYTHON, "-m", "ensurepip", quiet=True):
        return own
    outer: list[str | Path] = [sys.executable, "-m", "pip", "--python", PYTHON]
    if run(*outer, "--version", quiet=True):
        sys.exit("this Python has no pip: on Debian and Ubuntu, install python3-venv")
    return outer


def set_up(extras: str) -> None:
    if run(PYTHON, "-c", "import sys; sys.exit(sys.version_info < (3, 11))", quiet=True):
        make_venv()
    # The install is editable, so only its place and its dependencies can go out of date.
    recipe = os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()
    digest = hashlib.sha256(recipe).hexdigest()
    if any(line.startswith(f"{digest} {extras}") for line in stamps()):
        return
    say("installing ssp-dist and its dependencies; this is done once")
    if run(*find_pip(), "install", "--quiet", "--disable-pip-version-check", "-e", f".{extras}"):
        sys.exit("the installation failed; run again to go on with it")
    kept = [line for line in stamps() if line == MADE_HERE]
    STAMP.write_text("\n".join([*kept, f"{digest} {extras}", ""]))


def demo() -> int:
    set_up("")
    command = (PYTHON, "-m", "ssp_dist")
    # Otherwise the first of the two solves would pay for it.
    say("ssp-dist compile lp; only the first run waits long for this")
    if code := run(*command, "compile", "lp"):
        return code
    with tempfile.TemporaryDirectory(prefix="ssp-dist-demo-") as scratch:
        store = Path(scratch, "network.zarr")
        say(f"ssp-dist generate network network.zarr --size {DEMO_SIZE}")
        if code := run(*command, "generate", "network", store, "--size", DEMO_SIZE):
            return code
        for where in (("--threads", "1"), ("--workers", "2")):
            say(f"ssp-dist solve network.zarr {' '.join(where)}")
            if code := run(*command, "solve", store, *where):
                return code
        return 0


def test(arguments: list[str]) -> int:
    set_up("[test,lint]")
    # A file's tests stay together, since they may share a cluster.
    return run(PYTHON, "-m", "pytest", "-n", "2", "--dist", "loadfile", *arguments)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"ssp-dist needs Python 3.11 or later, and this is {sys.version.split()[0]}")
    if arguments == ["demo"]:
        return demo()
    if arguments[:1] == ["test"]:
        return test(arguments[1:])
    print(__doc__, file=sys.stderr)
    return 0 if arguments in (["-h"], ["--help"]) else 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
