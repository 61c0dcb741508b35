"""The cache of compiled kernels, on a small package with a copy of jit.py."""

import os
import shutil
import subprocess
import sys

import pytest

from ssp_dist.kernels import jit

CALLER = """
from toy.jit import kernel
from toy.middle import doubled
@kernel
def answer():
    return doubled()
"""
MIDDLE = """
from toy.inner import constants
from toy.jit import inline
@inline
def doubled():
    return 2 * constants.VALUE
"""
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))  # too little for the code
"""


@pytest.fixture
def toy(tmp_path):
    package = tmp_path / "toy"
    (package / "inner").mkdir(parents=True)
    shutil.copy(jit.__file__, package)
    files = {"__init__": "", "caller": CALLER, "middle": MIDDLE, "inner/constants": "VALUE = 1"}
    for name, text in files.items():
        (package / f"{name}.py").write_text(text)
    return package


def answer_and_cache_hits(toy, first="", **environment):
    script = f"{first}\nfrom toy.caller import answer as f\nprint(f(), len(f.stats.cache_hits))"
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    output = subprocess.check_output(
        [sys.executable, "-B", "-c", script], cwd=toy.parent, env=inherited | environment
    )
    return tuple(map(int, output.split()))


def test_a_kernel_is_compiled_again_only_when_a_file_that_it_imports_changes(toy):
    assert answer_and_cache_hits(toy) == (2, 0)
    (toy / "unrelated.py").write_text("VALUE = 5")
    assert answer_and_cache_hits(toy) == (2, 1)
    (toy / "inner/constants.py").write_text("VALUE = 3")
    assert answer_and_cache_hits(toy, FULL_DISK) == (6, 0)
    assert answer_and_cache_hits(toy) == (6, 0)
    assert len(list((toy / "__pycache__").iterdir())) == 1


def test_an_install_and_a_home_that_cannot_be_written_still_have_a_cache(toy, tmp_path):
    (toy / "__pycache__").touch()  # a file in a folder's place stops root too
    places = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "TMPDIR": str(tmp_path)}
    assert answer_and_cache_hits(toy, **places) == (2, 0)
    assert answer_and_cache_hits(toy, **places) == (2, 1)
