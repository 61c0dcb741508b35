"""The command `ssp-dist`, which `python -m ssp_dist` runs too."""

import atexit
import gc
import io
import sys

from ssp_dist.cli.main import main


def run() -> None:
    # Collecting numba's objects on the way out would take longer than solving a small LP.
    atexit.register(gc.freeze)
    # Windows gives a pipe a small character set, which need not have the user's names.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")
    main(prog_name="ssp-dist", windows_expand_args=False)  # A path is never a pattern.


if __name__ == "__main__":
    run()
