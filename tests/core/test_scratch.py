import socket
from pathlib import Path

from ssp_dist.core.scratch import scratch_folder
from ssp_dist.formats.transfer import local_path


def test_only_this_hosts_abandoned_folders_are_removed(tmp_path):
    for name, host in (("left", socket.gethostname()), ("foreign", "another host")):
        (tmp_path / f"s-{name}").mkdir()
        (tmp_path / f"s-{name}" / "owner").write_text(host)
    with scratch_folder(tmp_path, "s-") as first, scratch_folder(tmp_path, "s-") as second:
        assert set(tmp_path.iterdir()) == {Path(first), Path(second), tmp_path / "s-foreign"}


def test_a_file_url_gives_its_path_back(tmp_path):
    assert local_path(tmp_path.as_uri()) == tmp_path
