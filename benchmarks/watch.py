"""Runs the command line, and measures its processes' peak memory from outside. Linux only."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil


class Run(NamedTuple):
    exit_code: int
    seconds: float
    peak_mb: float  # the largest of any one process
    report: dict  # what --json printed

    def __str__(self) -> str:
        shown = {k: v for k, v in self.report.items() if k in ("status", "objective", "passes")}
        return (
            f"exit {self.exit_code}, {self.seconds:.1f} s, peak {self.peak_mb:.0f} MB {shown or ''}"
        )


def high_water_mark(pid: int) -> int:
    for line in Path(f"/proc/{pid}/status").read_text().splitlines():
        if line.startswith("VmHWM:"):
            return 1024 * int(line.split()[1])
    return 0


def watch(*words: object) -> Run:
    """The kernel keeps each peak, so polling can miss only the last moments of a process."""
    command = [sys.executable, "-m", "ssp_dist", *map(str, words)]
    began, peak = time.monotonic(), 0
    with tempfile.TemporaryFile() as out, psutil.Popen(command, stdout=out) as child:
        while child.poll() is None:
            with contextlib.suppress(OSError, psutil.Error):
                for process in (child, *child.children(recursive=True)):
                    peak = max(peak, high_water_mark(process.pid))
            with contextlib.suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                child.wait(0.2)
        out.seek(0)
        report = json.loads(out.read() or "{}") if "--json" in words else {}
    run = Run(child.returncode, time.monotonic() - began, peak / 1e6, report)
    print(" ".join(Path(word).name for word in command[3:]), f"\n    {run}", flush=True)
    return run
