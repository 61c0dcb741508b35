"""The command line, with a result's private costs added to what --json prints."""

from ssp_dist.__main__ import run
from ssp_dist.cli import running


def print_with_costs(result, more, as_json) -> None:
    print_result(result, {**more, "costs": result._costs} if as_json else more, as_json)


if __name__ == "__main__":
    print_result, running._print_result = running._print_result, print_with_costs
    run()
