import fsspec
import pytest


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
