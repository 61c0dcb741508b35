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
@kernel
def half(number):
    return number / 2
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
# Each process marks its code with its CPU, and renames no file until both have chosen their names.
SAVE_TOGETHER = """
import glob, os, time
from numba.core.registry import cpu_target
from toy.caller import answer
codegen = cpu_target.target_context.codegen()
replace, reduce = os.replace, answer._cache._impl.reduce
def replace_together(*paths):
    open(f"{os.getpid()}.ready", "w").close()
    deadline = time.monotonic() + 30
    while len(glob.glob("*.ready")) < 2 and time.monotonic() < deadline:
        time.sleep(0.01)
    replace(*paths)
os.replace = replace_together
answer._cache._impl.reduce = lambda compiled: (codegen.magic_tuple(), reduce(compiled))
answer()
"""
REFUSE_OTHER_CODE = """
from toy.caller import answer
rebuild = answer._cache._impl.rebuild
def rebuild_own(context, marked):
    assert marked[0] == context.codegen().magic_tuple()
    return rebuild(context, marked[1])
answer._cache._impl.rebuild = rebuild_own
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


def test_hosts_with_different_cpus_that_fill_one_cache_at_once_each_get_their_own_code(toy):
    hosts = [{"NUMBA_CPU_NAME": "generic"}, {}]
    command = [sys.executable, "-B", "-c", SAVE_TOGETHER]
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    fillers = [subprocess.Popen(command, cwd=toy.parent, env=inherited | host) for host in hosts]
    assert [filler.wait(60) for filler in fillers] == [0, 0]
    for host in hosts:
        assert answer_and_cache_hits(toy, REFUSE_OTHER_CODE, **host) == (2, 1)


def test_compiling_is_announced_once_and_loading_is_not(toy):
    script = "from toy.caller import answer, half\nanswer(), half(1), half(1.0)"
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    for count in (1, 0):
        command = [sys.executable, "-B", "-c", script]
        run = subprocess.run(
            command, cwd=toy.parent, env=inherited, capture_output=True, check=True
        )
        assert (run.stdout, run.stderr.count(b"Compiling kernels")) == (b"", count)


def test_an_install_and_a_home_that_cannot_be_written_still_have_a_cache(toy, tmp_path):
    (toy / "__pycache__").touch()  # a file in a folder's place stops root too
    places = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "TMPDIR": str(tmp_path)}
    assert answer_and_cache_hits(toy, **places) == (2, 0)
    assert answer_and_cache_hits(toy, **places) == (2, 1)
