"""Checks with uv that the dependencies resolve to wheels, on each system where numba does."""

import itertools
import subprocess
import sys

import click

from benchmarks.__main__ import ROOT
from benchmarks.common.printing import print_head, print_row

SYSTEMS = ("manylinux_2_28", "apple-darwin", "pc-windows-msvc")
PYTHONS = ("3.11", "3.12", "3.13", "3.14", "3.15")


def resolve(source: str, platform: str, python: str, text: str = "") -> set[str] | None:
    """Gives the packages that a file of requirements comes to, or None if some have no wheel."""
    command = ["uv", "pip", "compile", source, "--only-binary", ":all:", "--python", sys.executable]
    command += ["--python-platform", platform, "--python-version", python, "--no-annotate"]
    command += ["--prerelease", "disallow"]
    done = subprocess.run(command, input=text, capture_output=True, text=True)
    if done.returncode and "No solution found" not in done.stderr:
        raise click.ClickException(done.stderr)
    return None if done.returncode else {line.partition("==")[0] for line in done.stdout.split()}


def verdict(platform: str, python: str) -> str:
    packages = resolve(str(ROOT / "pyproject.toml"), platform, python)
    if packages is None:
        return "FAILS" if resolve("-", platform, python, "numba>=0.61") else "no numba"
    return ", ".join(f"no {name}" for name in ("pymetis", "zarr") if name not in packages) or "all"


@click.command(help=__doc__)
def main() -> None:
    print_head("System", *PYTHONS)
    verdicts = []
    for system, processor in itertools.product(SYSTEMS, ("x86_64", "aarch64")):
        row = [verdict(f"{processor}-{system}", python) for python in PYTHONS]
        print_row(f"{processor}-{system}", *row)
        verdicts += row
    sys.exit("FAILS" in verdicts)


if __name__ == "__main__":
    main()
