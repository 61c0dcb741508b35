"""The command `ssp-dist`, which `python -m ssp_dist` runs too."""

import atexit
import gc

from ssp_dist.cli.main import main


def run() -> None:
    # Collecting numba's objects on the way out would take longer than solving a small LP.
    atexit.register(gc.freeze)
    main(prog_name="ssp-dist")


if __name__ == "__main__":
    run()
