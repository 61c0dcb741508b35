import subprocess
import sys

from ssp_dist.api.rehearsals import REHEARSALS
from ssp_dist.cli.compile import KINDS
from tests.support.paths import ROOT

# numba takes its compiler's lock to compile a kernel or to load one, and for nothing else.
SOLVE_AFTERWARDS = """
import sys, ssp_dist
from numba.core.event import install_recorder
from ssp_dist.api import rehearsals
from ssp_dist.cli.main import main
rehearsals._CUT_SIZES = {"network": 5}
main(["compile"], standalone_mode=False)
with install_recorder("numba:compiler_lock") as recorder:
    print(ssp_dist.solve(ssp_dist.read(sys.argv[1])).status)
    fit = ssp_dist.LeastSquares([[1, 0], [1, 1], [1, 2]], [1, 3, 4], lower=0)
    print(ssp_dist.solve(fit).status)
print(len(recorder.buffer))
"""


def test_after_compile_a_solve_needs_no_further_kernel():
    command = [sys.executable, "-c", SOLVE_AFTERWARDS, ROOT / "examples" / "bakery.mps"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert run.stdout.splitlines() == ["The kernels are compiled.", "optimal", "optimal", "0"]
    assert all(line.startswith("compiling for") for line in run.stderr.splitlines())


def test_the_command_offers_every_rehearsal(cli):
    assert set(KINDS) == set(REHEARSALS)
    assert "'nonsense' is not one of" in cli("compile nonsense", code=2).stderr
