import ast
from pathlib import Path

import pytest

import ssp_dist

PACKAGE = Path(ssp_dist.__file__).parent
LAYERS = [
    "errors core result",
    "kernels",
    "graphs",
    "store",
    "formats",
    "backends",
    "problems composite",
    "methods",
    "run",
    "api estimators cvxpy pulp pyomo linopy",
    "cli __init__ __main__",
]
HEIGHTS = {name: height for height, layer in enumerate(LAYERS) for name in layer.split()}
SOLE_IMPORTERS = {"numba": "kernels", "distributed": "backends", "click": "cli", "rich": "cli"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


@pytest.mark.parametrize("part", HEIGHTS)
def test_imports_point_one_way(part):
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        for top, *rest in imports(path):
            assert top != "pymetis", f"{path} must call METIS through core/metis.py"
            assert SOLE_IMPORTERS.get(top, part) == part, path
            if top == "ssp_dist" and rest and rest[0] != "__version__":
                assert HEIGHTS[rest[0]] <= HEIGHTS[part], (path, rest)


def test_every_module_has_a_layer():
    parts = {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    }
    assert parts == set(HEIGHTS)
