"""The progress display of a log: plain lines on stderr, now and then."""

import click

from ssp_dist.cli.text import printable
from ssp_dist.core.progress_log import ProgressLog


class LogDisplay(ProgressLog):
    def __init__(self) -> None:
        super().__init__(self.say)

    def stage(self, name: str, done: float = 0, total: float | None = None) -> None:
        if done:
            self.now_and_then(f"{name}: {done / total:.0%}" if total else f"{name}: {done:,.0f}")

    def say(self, message: str) -> None:
        click.echo(printable(message), err=True)

    def close(self) -> None:
        pass
