"""Whether two commits take the same steps on the public LPs, bit for bit.

Run it at each commit with the same --record. The first run writes the record, and the second
compares with it, and exits with 1 if any LP differs.
"""

import hashlib
import json
import warnings
from pathlib import Path

import click

import ssp_dist
from benchmarks.common import public_lps
from benchmarks.lp.passes import FOLDERS


def fingerprint(path: Path, work: float) -> dict[str, object]:
    """The outcome of one solve on one thread, which may visit `work` nonzeros."""
    with warnings.catch_warnings(action="ignore", category=ssp_dist.InputWarning):
        problem = ssp_dist.read(path)
    result = ssp_dist.solve(problem, threads=1, max_passes=min(work / problem.nonzeros, 2e5))
    vectors = result.x, result.y, result.certificate
    digest = hashlib.sha256(b"|".join(b"" if v is None else v.tobytes() for v in vectors))
    return {
        "status": result.status,
        "passes": result.passes,
        "rounds": result.rounds,
        "vectors": digest.hexdigest()[:16],
    }


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.option("--record", required=True, type=click.Path(path_type=Path))
@click.option("--work", default=2e9, show_default=True, help="Nonzeros that a solve may visit.")
def main(data: Path, record: Path, work: float) -> None:
    recorded = json.loads(record.read_text()) if record.exists() else {}
    compared, differing = 0, 0
    for name, path in public_lps.files(data, *FOLDERS).items():
        found = fingerprint(path, work)
        if name not in recorded:
            recorded[name] = found
            record.write_text(json.dumps(recorded, indent=1))
            continue
        compared += 1
        if found != recorded[name]:
            differing += 1
            click.echo(f"{name}: {recorded[name]} became {found}")
    click.echo(f"{compared} LPs compared, of which {differing} differ")
    raise SystemExit(differing > 0)


if __name__ == "__main__":
    main()
