"""The command `compile`."""

import logging
from pathlib import Path

import click

from ssp_dist.cli.display import showing_progress
from ssp_dist.core.scratch import scratch_folder

KINDS = ("lp", "systems", "fits", "ssp")


@click.command(short_help="Compile the kernels now, so that no solve waits for them.")
@click.argument("kinds", metavar="[KIND]...", nargs=-1, type=click.Choice(KINDS))
def compile(kinds: tuple[str, ...]) -> None:
    """Fill the cache of compiled kernels, for an image or before a cluster starts.

    KIND is lp, systems (with least squares), fits (regressions and SVMs) or ssp (the methods ssp
    and ssp-ls). The default is all of them. The code suits only this machine's kind of CPU.
    NUMBA_CACHE_DIR chooses the cache's folder.
    """
    from ssp_dist.api.rehearsals import REHEARSALS

    with showing_progress(stages=False) as display, scratch_folder() as folder:
        display.stage("compiling")
        logging.getLogger("ssp_dist").setLevel(logging.ERROR)  # The display restores the level.
        for kind in dict.fromkeys(kinds or KINDS):
            for step in REHEARSALS[kind](Path(folder)):
                display.say(f"compiling for {step}")
    click.echo("The kernels are compiled.")
