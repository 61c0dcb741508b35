import json

import pytest
from click.testing import CliRunner

from ssp_dist.cli.main import main

# min −3a − 2b + c, with a + b ≤ 4, a + 3b ≥ 2, a ≤ 3: −11 at (3, 1, 0), where y = (−2, 0).
SMALL_LP = """NAME [red]small
ROWS
 N cost
 L @cap
 G need,"it"
COLUMNS
 =A1 cost -3 @cap 1
 =A1 need,"it" 1
 'b cost -2 @cap 1
 'b need,"it" 3
 größe cost 1
RHS
 rhs @cap 4 need,"it" 2
BOUNDS
 UP bound =A1 3
ENDATA
"""


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command line in a folder that holds small.mps, and asserts its exit code."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.mps").write_text(SMALL_LP, encoding="utf-8")

    def run(line, code=0):
        result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert result.exit_code == code, result.output
        if "--json" in line and result.stdout:
            result.fields = json.loads(result.stdout, parse_constant=pytest.fail)
        return result

    return run
