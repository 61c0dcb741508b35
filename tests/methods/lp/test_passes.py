"""No change may add many passes unnoticed. `python -m benchmarks passes` has all the public LPs."""

from benchmarks.common import public_lps
from benchmarks.lp import passes

# These are quick, reach every finisher, and take about the same passes with other seeds.
QUICK = (
    "afiro", "share2b", "blend", "klein1", "degen2", "qap8", "bandm", "scfxm1", "czprob", "ship04s",
    "sctap2", "25fv47", "maros", "pilot.we", "truss", "chemcom", "ex73a", "bgdbg1", "galenet",
)  # fmt: skip


def test_public_lps_take_about_the_pinned_passes(data):
    files, table = public_lps.files(data), passes.pinned()
    found = {name: passes.run(files[name]) for name in QUICK}
    assert passes.complaints(found, {name: table[name] for name in QUICK}) == []


def test_the_table_has_room_but_not_for_twice_the_passes():
    table = {name: passes.Run("optimal", 1000, "sweeps") for name in QUICK}

    def complaints(growth, names=QUICK, status="optimal"):
        changed = {name: passes.Run(status, 1000 * growth, "sweeps") for name in names}
        return passes.complaints(table | changed, table)

    assert complaints(1.1) == complaints(1.5, ["afiro"]) == []
    assert "geometric mean" in complaints(1.2)[0]
    assert "afiro" in complaints(2, ["afiro"])[0]
    assert "afiro" in complaints(1, ["afiro"], "pass_limit")[0]
