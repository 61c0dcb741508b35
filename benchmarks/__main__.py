"""Runs a benchmark: python -m benchmarks NAME [ARGUMENTS]

A benchmark is any script NAME.py in a folder here. The names of scripts that only a benchmark
starts begin with an underscore.
"""

import ast
import os
import runpy
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def find_benchmarks() -> dict[str, tuple[str, str]]:
    """Gives each benchmark's module and the first line of its docstring, by name."""
    found: dict[str, tuple[str, str]] = {}
    for path in sorted((ROOT / "benchmarks").glob("*/[!_]*.py")):
        source = path.read_text(encoding="utf-8")
        if '\nif __name__ == "__main__":' in source:
            if path.stem in found:
                sys.exit(f"two benchmarks are named {path.stem}")
            module = f"benchmarks.{path.parent.name}.{path.stem}"
            found[path.stem] = (
                module,
                (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0],
            )
    return found


def main() -> None:
    benchmarks, name = find_benchmarks(), "".join(sys.argv[1:2])
    if name not in benchmarks:
        print("Usage: python -m benchmarks NAME [ARGUMENTS]\n")
        for each, (_, summary) in benchmarks.items():
            print(f"  {each:18}{summary}")
        sys.exit(0 if name in ("", "-h", "--help") else f"\nThere is no benchmark named {name}.")
    # The processes that a benchmark starts import from this checkout too.
    inherited = os.environ.get("PYTHONPATH")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), inherited]))
    del sys.argv[1]
    runpy.run_module(benchmarks[name][0], run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    main()
