"""The short pipeline gives what numba's usual one does, and leaves to it what it cannot do."""

import gc
import logging
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.runtime import _nrt_python, rtsys

from ssp_dist.kernels import jit
from ssp_dist.kernels.pipeline import stages
from ssp_dist.kernels.terms import Rows, Terms

BAKERY = Path(__file__).parents[1] / "examples" / "bakery.mps"
GRID = np.arange(24.0).reshape(4, 6)
PAIRS = [(1.5, -2.0), (0.0, -0.0), (np.inf, 3), (np.uint32(7), -1), (np.uint64(2**63), 15)]
RANGES = [(-2, 5), (3, 3), (4, -1), (np.int32(1), np.int32(4)), (np.uint64(5), np.uint64(2))]


@pytest.fixture(autouse=True)
def uncached(monkeypatch, caplog):
    monkeypatch.setattr(jit, "_KernelCache", lambda function: numba.core.caching.NullCache())
    caplog.set_level(logging.DEBUG, jit.log.name)


def elements(grid, i, j):
    grid[i, j] += grid[-1, 0] + grid[1][j]
    return grid[i, j], grid.shape[-1], grid.shape[0]


def arithmetic(a, b):
    return min(a, b), max(a, b), min(b, a), max(a, b, 1), a**2, b**3, int(b), a / b, a < b


def widening(count):
    """The types of all three change from one round of inference to the next."""
    first = second = third = 0
    for _ in range(count):
        third, second, first = second, first, first + 0.5
    return first, second, third


def loops(start, stop):
    total, last = 0, start
    for last in range(start, stop):
        for inner in range(last):
            total += inner
    twice = range(stop)
    for first in twice:
        for second in twice:
            total += first * second
    for down in range(np.int64(stop), -3, -2):
        total = 3 * total + down
    return total, last


@jit.inline
def product_less_one(a, b):
    return a * b - 1


@jit.inline
def pair_of_arrays(size):
    return np.zeros(size), np.ones(size)


@pytest.mark.parametrize("compile_", [jit.kernel, jit.lean_exact_kernel])
@pytest.mark.parametrize("layout", [np.copy, np.asfortranarray, lambda a: a.copy()[::-1, ::2]])
def test_elements_are_found_in_every_layout_and_from_either_end(compile_, layout, caplog):
    compiled = compile_(elements)
    for place in [(2, 1), (-3, -2), (np.uint32(3), np.int8(-1))]:
        ours, expected = layout(GRID), layout(GRID)
        assert compiled(ours, *place) == elements(expected, *place)
        assert np.array_equal(ours, expected)
    assert not caplog.records


@pytest.mark.parametrize(
    ("function", "calls"),
    [(arithmetic, PAIRS), (widening, [(0,), (1,), (5,)]), (loops, RANGES)],
)
def test_values_and_types_are_those_of_the_usual_pipeline(function, calls, caplog):
    ours, usual = jit.lean_exact_kernel(function), numba.njit(error_model="numpy")(function)
    for arguments in calls:
        assert repr(ours(*arguments)) == repr(usual(*arguments))
    assert ours.nopython_signatures == usual.nopython_signatures
    assert not caplog.records


def test_a_helper_takes_the_arithmetic_of_each_caller_in_turn():
    a, b = 1 + 2.0**-30, 1 - 2.0**-30
    fused = numba.njit(fastmath={"contract"})(lambda a, b: a * b - 1)(a, b)
    for compile_, expected in [(jit.lean_kernel, fused), (jit.lean_exact_kernel, 0.0)] * 2:
        assert compile_(lambda a, b: product_less_one(a, b))(a, b) == expected


def test_arrays_that_a_kernel_makes_are_freed_once(caplog):
    compiled = jit.kernel(lambda size: pair_of_arrays(size)[1])
    compiled(1)
    _nrt_python.memsys_enable_stats()
    try:
        ones = compiled(3)
        made = rtsys.get_allocation_stats()
    finally:
        _nrt_python.memsys_disable_stats()
    assert ones.tolist() == [1, 1, 1]
    assert made.alloc - made.free == 1
    assert not caplog.records


def test_a_function_that_needs_more_passes_gets_the_usual_pipeline(caplog):
    def first_or_zero(values):
        return 0.0 if values is None else product_less_one(values[0], 2.0)

    assert jit.kernel(first_or_zero)(None) == 0
    assert "first_or_zero needs numba's usual pipeline" in caplog.text


@pytest.mark.parametrize("stage", ["replace_builtins", "infer_types", "generate", "import"])
def test_kernels_still_compile_if_a_stage_breaks(stage, monkeypatch, caplog):
    if stage == "import":
        monkeypatch.setitem(sys.modules, stages.__name__, None)
    else:
        monkeypatch.setattr(stages, stage, None)
    assert jit.lean_kernel(lambda a: product_less_one(a, a))(3) == 8
    assert "needs numba's usual pipeline" in caplog.text
    assert gc.isenabled()


def test_bounds_are_checked_on_request():
    with pytest.raises(IndexError):
        jit._compiled(elements, boundscheck=True)(GRID.copy(), 4, 0)


def test_nested_tuples_of_arrays_arrive_whole(caplog):
    rows = Rows(np.arange(3), np.zeros(0, np.uint32), GRID[:, 1], Terms(*GRID.T[:5]))
    compiled = jit.lean_kernel(lambda r: (r.indptr[2], r.indices.size, r.data[3], r.terms.upper[1]))
    assert compiled(rows) == (2, 0, 19, 10)
    assert not caplog.records


def printed_with_no_cache(script, folder):
    (folder / "script.py").write_text(script)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    command = [sys.executable, folder / "script.py"]
    return subprocess.check_output(command, env=environment, text=True).split()


def test_a_first_lp_needs_only_the_short_pipeline_and_the_core_library(tmp_path):
    script = f"""
import sys, numba.core.compiler, ssp_dist
numba.core.compiler.Compiler.define_pipelines = None
print(ssp_dist.solve(ssp_dist.read({str(BAKERY)!r})).status, "numba.np.arraymath" in sys.modules)
"""
    assert printed_with_no_cache(script, tmp_path) == ["optimal", "False"]


@pytest.mark.parametrize("compile_", ["kernel", "numba.njit"])
def test_the_rest_of_the_library_is_still_there_after_a_kernel(compile_, tmp_path):
    script = f"""
import numba, numpy as np
from ssp_dist.kernels.jit import inline, kernel
@inline
def middle(values):
    return int(np.median(values))
print(kernel(lambda a: int(a))(2.5), {compile_}(lambda values: middle(values))(np.arange(7.0)))
"""
    assert printed_with_no_cache(script, tmp_path) == ["2", "3"]
