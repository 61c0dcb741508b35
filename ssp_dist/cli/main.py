"""The command `ssp-dist`. Its modules import nothing slow until a command runs."""

import importlib
from typing import Any

import click

from ssp_dist import __version__
from ssp_dist.cli.failures import exiting_cleanly

_HOMES = {
    "solve": "solve",
    "check": "check",
    "convert": "stores",
    "generate": "stores",
    "info": "stores",
    "svm": "svm",
    "compile": "compile",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_HOMES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _HOMES:
            return None
        return getattr(importlib.import_module(f"ssp_dist.cli.{_HOMES[cmd_name]}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        with exiting_cleanly():
            return super().invoke(ctx)


@click.group(
    "ssp-dist",
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="ssp-dist", message="%(prog)s %(version)s")
def main() -> None:
    """Solve sparse LPs, least squares and SVMs, also those larger than memory."""
