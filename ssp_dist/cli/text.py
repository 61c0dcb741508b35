"""What commands print on stdout: aligned fields, or one JSON object."""

import json
import math
from collections.abc import Mapping
from typing import Any

import click


def printable(text: str) -> str:
    """Spells out the control characters in a user's text, which a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def print_fields(fields: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps({name: _for_json(value) for name, value in fields.items()}))
        return
    for name, value in fields.items():
        if value is not None:
            click.echo(f"{name:<16} {printable(_for_people(name, value))}")


def _for_json(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _for_people(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if name == "least_memory":
        return f"{math.ceil(value / 10**6)}MB"  # as --memory takes it
    if name == "shared_share":
        return f"{100 * value:.3g}%"
    if isinstance(value, float):
        return format(value, ".10g" if name in ("objective", "offset") else ".3g")
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return format(value, "," if isinstance(value, int) else "")
