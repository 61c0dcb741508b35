import re
import shlex

import pytest
from click.testing import CliRunner

from ssp_dist.cli.main import main
from tests.support.clusters import threaded_cluster
from tests.support.paths import ROOT


def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    """Only the size of the large problem and the scheduler's address are changed."""
    pytest.importorskip("pulp")
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "tutorial.md").read_text("utf-8").replace("--size 10000", "--size 5")
    names, blocks = {}, re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)
    assert {kind for kind, _ in blocks} == {"python", "sh", "text"}
    for kind, code in blocks:
        if kind == "text":
            assert capsys.readouterr().out.split() == code.split()
        elif kind == "sh":
            for line in code.splitlines():
                done = CliRunner().invoke(main, shlex.split(line)[1:], catch_exceptions=False)
                assert done.exit_code == 0, done.output
        elif "HOST" in code:
            with threaded_cluster(2) as cluster:
                exec(code.replace("tcp://HOST:8786", cluster.scheduler_address), names)
        else:
            exec(code, names)
