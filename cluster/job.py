"""What the recipes share: their options for the solve, its output and its exit code."""

import argparse
import os
import signal
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from distributed import Client

import ssp_dist
from ssp_dist.formats.solution.files import check_solution_path

EXIT_CODES = {"optimal": 0, "infeasible": 3, "unbounded": 3, "time_limit": 4, "pass_limit": 4}


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("input")
    parser.add_argument("--output", help="as .npz, .csv or .zarr (default: ./INPUT-solution.zarr)")
    parser.add_argument("--checkpoint", help="a folder or a URL to save to, and to resume from")
    parser.add_argument("--interface", help="the network to use, such as ib0")
    return parser


def solve_and_save(
    options: argparse.Namespace, start_cluster: Callable[[], AbstractContextManager[Any]]
) -> int:
    """Gives the exit code of `ssp-dist solve`. The solution is saved at a limit or a signal too."""
    output = options.output or f"{Path(options.input).stem}-solution.zarr"
    signals = [signal.SIGINT]
    try:
        _check_output(output)
        problem = ssp_dist.read(options.input)
        with start_cluster() as cluster, Client(cluster) as client:
            # The solve stops at SIGTERM and then passes it on, which must not end us unsaved.
            signal.signal(signal.SIGTERM, lambda number, _: signals.append(number))
            result = ssp_dist.solve(problem, client=client, checkpoint=options.checkpoint)
            print(result, flush=True)
            if result.objective is not None or result.certificate is not None:
                result.save(output)
                print(f"saved in {output}")
    except (ssp_dist.InputError, ssp_dist.ClusterError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, ssp_dist.InputError) else 1
    return 128 + signals[-1] if result.status == "interrupted" else EXIT_CODES.get(result.status, 1)


def _check_output(output: str) -> None:
    """Now, and not after hours in a queue."""
    check_solution_path(output)
    if "://" not in output and not os.access(Path(output).parent, os.W_OK):
        raise ssp_dist.InputError(f"{output}: its folder is missing or read-only")
