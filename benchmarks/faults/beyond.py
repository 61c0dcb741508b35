"""A two-sided solve too large for any two of four hosts, whose worker and coordinator die."""

import contextlib
import json
import subprocess
import sys
from pathlib import Path

from benchmarks.common.watch import high_water_mark
from benchmarks.faults._client import Client, ClientEnded
from benchmarks.faults.kills import newest
from ssp_dist.problems.generators.two_sided import generate_family

_SUPPLY_SIZE = 17_000
_PATIENCE_SECONDS = 3600


def run_beyond(cluster, folder: Path, memory: int, seed: int) -> bool:
    """What the workers hold is the store and the state, whose size is that of a checkpoint."""
    store, checkpoints, output = (folder / n for n in ("supply.zarr", "checkpoints", "x.npz"))
    manifest = generate_family(store, "supply", _SUPPLY_SIZE, seed=seed).manifest
    print(f"{manifest.shape}, {manifest.nonzeros:,} nonzeros", flush=True)
    run = {"memory": memory, "checkpoint": str(checkpoints), "output": str(output)}
    client, peaks, lost_at = Client(cluster, patience=_PATIENCE_SECONDS), [], []

    def strike(go_on) -> None:
        """The worker goes after the first checkpoint, and the coordinator two checkpoints later."""
        saved = newest(checkpoints)
        go_on()
        if saved and not lost_at:
            peaks.append(high_water_mark(cluster.workers[0].pid))
            cluster.kill(0)
            lost_at.append(saved)
            print("killed a worker", flush=True)
        elif lost_at and saved >= lost_at[0] + 2:
            peaks.append(high_water_mark(client.pid))
            client.kill()
            print("killed the coordinator", flush=True)

    with contextlib.suppress(ClientEnded):
        client.solve(store, strike, cues=list(range(1, 1000)), checkpoint_every=10, **run)
    was_killed, client = client.was_killed, Client(cluster, patience=_PATIENCE_SECONDS)
    answer = client.solve(store, **run)
    peaks += [high_water_mark(process.pid) for process in (client, *cluster.workers[1:])]
    stored = sum(path.stat().st_size for path in store.rglob("*"))
    state = max(path.stat().st_size for path in checkpoints.glob("*.ssp"))
    print(json.dumps(answer))
    print(
        f"store {stored / 1e6:.0f}MB and state {state / 1e6:.0f}MB, for {memory / 1e6:.0f}MB each"
    )
    print(f"peaks in MB {[peak // 10**6 for peak in peaks]}", flush=True)
    holds = not subprocess.call([sys.executable, "-m", "ssp_dist", "check", store, output])
    resumed = was_killed and answer["first_round"] > 0 and answer["workers"] == 3
    is_solved = answer["status"] == "optimal" and holds
    return stored + state > 2 * memory and resumed and is_solved and max(peaks) <= memory
