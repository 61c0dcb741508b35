"""`python -m ssp_dist` is the command `ssp-dist`."""

from ssp_dist.cli.main import main

if __name__ == "__main__":
    main(prog_name="ssp-dist")
