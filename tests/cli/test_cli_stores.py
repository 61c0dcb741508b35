import re
import shutil

import fsspec
import pytest

from tests.support.paths import FIXTURES


@pytest.mark.parametrize("family", ["energy", "supply", "network", "expander"])
def test_a_generated_two_sided_lp_is_solved_and_checked(cli, family):
    cli(f"generate {family} g --size 4")
    assert cli("info g --json").fields["name"] == f"{family}4"
    cli("solve g --output s.npz")
    cli("check g s.npz")


def test_a_password_in_a_url_is_never_printed(cli):
    url = "memory://reader:hunter2@host/s.zarr"
    for line in (f"convert small.mps {url}", f"info {url}", f"info {url} --json"):
        output = cli(line).output
        assert "host/s.zarr" in output and "hunter2" not in output
    fsspec.filesystem("memory").rm(url, recursive=True)


def test_info_gives_the_cut(cli):
    cli("generate supply g --size 400")
    cut = cli("info g --json").fields
    assert cut["parts"] > 1 and 0 < cut["shared_share"] < 0.05
    assert "shared_share     100%" in cli("convert small.mps s").stdout
    assert cli("info s --json").fields["parts"] == 1
    shutil.copytree(FIXTURES / "store-v3", "linked")
    assert (cut["linking_rows"], cli("info linked --json").fields["linking_rows"]) == (0, 1)


@pytest.mark.parametrize(
    "problem", ["expander g --size 150000", "system g --rows 200000 --cols 150000 --per-row 4"]
)
def test_the_least_memory_is_just_enough(cli, problem):
    least = int(re.search(r"least_memory +(\d+)MB", cli(f"generate {problem}").stdout)[1])
    solve = "solve g --threads 1 --max-passes 2 --memory"
    cli(f"{solve} {least}MB", 4)
    assert f"needs {least}MB" in cli(f"{solve} {least - 1}MB", 2).stderr
