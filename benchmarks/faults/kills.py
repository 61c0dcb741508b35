"""Commands that are killed at random moments, and run again."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.faults.trials import Case
from ssp_dist.core.atomic import DRAFT_PREFIX

_EVERY = 0.01


def command(case: Case, flags: list[str], folder: Path) -> list[str]:
    options = [f"--{name}={value}" for name, value in case.options.items() if name != "x"]
    solve = [sys.executable, "-m", "ssp_dist", "solve", str(case.store), *options, *flags]
    return [*solve, "--json", "--output", str(folder / "solution.npz")]


def finish(arguments: list[str], case: Case, folder: Path) -> tuple[dict, str]:
    """All that must repeat bit for bit, and the log."""
    done = subprocess.run(arguments, capture_output=True, text=True, check=True, timeout=600)
    answer = json.loads(done.stdout) | {"seconds": None}
    with np.load(folder / "solution.npz") as solution:
        answer |= {name: solution[name].tobytes() for name in "xy"}
        if "x" in case.options:
            known = np.load(case.options["x"])
            answer["x_error"] = float(np.linalg.norm(solution["x"] - known) / np.linalg.norm(known))
    (folder / "solution.npz").unlink()
    return answer, done.stderr


def newest(checkpoints: Path) -> int:
    return max((int(path.stem.split("-")[1]) for path in checkpoints.glob("*.ssp")), default=0)


def is_writing(checkpoints: Path) -> bool:
    with contextlib.suppress(FileNotFoundError):
        return any(checkpoints.glob(f"{DRAFT_PREFIX}*/new"))
    return False


def kill(arguments: list[str], checkpoints: Path, after: int, delay: float | None) -> bool:
    """Once there is checkpoint `after`: `delay` later, or else in a write. False if too late."""
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        while run.poll() is None and newest(checkpoints) < after:
            time.sleep(0.002)
        time.sleep(delay or 0)
        while delay is None and run.poll() is None:
            if is_writing(checkpoints):
                os.kill(run.pid, signal.SIGSTOP)
                os.waitid(os.P_PID, run.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
                if is_writing(checkpoints):
                    break
                run.send_signal(signal.SIGCONT)
            time.sleep(0.0002)
        run.kill()
    return run.returncode == -signal.SIGKILL


def run_kills(cases: list[Case], folder: Path, kills: int, seed: int) -> Counter:
    """Every fifth runs on Dask. An unfinished file left behind shows a kill during a write."""
    rng, tally, checkpoints = np.random.default_rng(seed), Counter(), folder / "checkpoints"
    saving = ["--checkpoint", str(checkpoints), "--checkpoint-every", str(_EVERY)]
    unbroken, lengths = {}, {}
    while tally["killed"] < kills and tally["missed"] <= 2 * kills:
        index = tally["killed"] % len(cases)
        place = "--workers" if tally["killed"] % 5 == 4 else "--threads"
        case, key = cases[index], (index, place)
        plain = command(case, [place, "2"], folder)
        if key not in unbroken:
            unbroken[key], _ = finish(plain, case, folder)
        if index not in lengths:
            finish(plain + saving, case, folder)
            lengths[index] = newest(checkpoints)
            shutil.rmtree(checkpoints, ignore_errors=True)
        after = int(rng.integers(1, max(lengths[index], 2)))
        delay = None if rng.random() < 0.4 else rng.uniform(0, _EVERY)
        if kill(plain + saving, checkpoints, after, delay):
            in_write = is_writing(checkpoints)
            answer, log = finish(plain + saving, case, folder)
            resumed = re.search(r"resuming from round (\d+)", log)
            facts = {
                "in a write": in_write,
                "resumed": resumed is not None,
                "right": case.is_right(answer),
                "equal": answer == unbroken[key],
            }
            tally.update(["killed", *(name for name, true in facts.items() if true)])
            at = f"round {resumed and resumed[1]} of {answer['rounds']}"
            print(f"{case.store.name:14} {place} 2, {at}: {facts}", flush=True)
        else:
            tally["missed"] += 1
        shutil.rmtree(checkpoints, ignore_errors=True)
    return tally
