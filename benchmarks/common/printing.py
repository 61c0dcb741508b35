"""What the benchmarks print: Markdown tables, and figures beside their targets."""

import click


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_head(*names: str) -> None:
    print_row(*names)
    print("|---" * len(names) + "|")


class Targets:
    """Prints each figure as it comes. A figure of NaN, from a run that failed, is a miss."""

    def __init__(self) -> None:
        self._missed: list[str] = []

    def holds(self, name: str, met: bool, figure: str = "") -> None:
        print(f"{'met ' if met else 'MISS'}  {name}{figure and ': '}{figure}", flush=True)
        if not met:
            self._missed.append(name)

    def at_most(self, name: str, value: float, target: float) -> None:
        self.holds(name, value <= target, f"{value:,.2f}, for at most {target:g}")

    def at_least(self, name: str, value: float, target: float) -> None:
        self.holds(name, value >= target, f"{value:,.2f}, for at least {target:g}")

    def exit(self) -> None:
        if self._missed:
            raise click.ClickException("missed:\n  " + "\n  ".join(self._missed))
