"""What peers.py makes of a table, which has a row for each problem and a cell for each solver."""

from statistics import geometric_mean, median

from benchmarks.common.printing import Targets

US, SIMPLEX = "ssp-dist", "highs-simplex"
INTERIOR = ("highs-hipo", "highs-ipx")
FIRST_ORDER = ("pdlp", "highs-hipdlp")


def summarise(table: dict[str, dict]) -> None:
    """A miss counts at the time that it took, which flatters whoever missed."""
    rows = list(table.values())
    for name in rows[0]:
        verdicts = {case: row[name]["verdict"] for case, row in table.items()}
        misses = {case: verdict for case, verdict in verdicts.items() if verdict != "right"}
        slow = [row for row in rows if row[name]["seconds"] > 0.1] or rows
        ratio = geometric_mean(row[name]["seconds"] / row[US]["seconds"] for row in slow)
        faster = sum(row[name]["seconds"] < row[US]["seconds"] for row in rows)
        peaks = [row[name]["peak_mb"] for row in rows]
        print(
            f"{name}: {len(table) - len(misses)} right; faster than us on {faster}; {ratio:.2f} "
            f"times our time over the {len(slow)} that take it longer than 0.1 s; peaks of "
            f"{median(peaks):.0f} MB (median) and {max(peaks):.0f} MB; misses {misses}"
        )


def judge(suite: str, table: dict[str, dict], limit: float, targets: Targets) -> None:
    def speedup(case: str, *peers: str) -> float:
        """Over the fastest of them. A peer's miss counts as the time that it was given."""
        row = table[case]
        times = [row[peer]["seconds"] for peer in peers if row[peer]["verdict"] == "right"]
        return min([*times, limit]) / row[US]["seconds"]

    right = sum(row[US]["verdict"] == "right" for row in table.values())
    targets.holds(f"{suite}, all right", right == len(table), f"{right} of {len(table)}")
    if suite == "large":
        ratios = {case: speedup(case, *FIRST_ORDER) for case in table}
        worst = min(ratios, key=ratios.__getitem__)
        targets.at_least("large, speed over the faster peer", geometric_mean(ratios.values()), 10)
        targets.at_least(f"large, the same at its worst, on {worst}", ratios[worst], 0.5)
    elif suite == "headline":
        targets.at_least("qap15, speed over hipdlp", speedup("qap15", "highs-hipdlp"), 3)
    elif suite == "energy":
        ratios = {case: speedup(case, *(set(row) - {US})) for case, row in table.items()}
        print("speed over the fastest peer:", ", ".join(f"{c} {r:.2f}" for c, r in ratios.items()))
        slowest = max(table, key=lambda case: table[case][US]["seconds"])
        targets.at_least("energy, speed over the fastest peer", geometric_mean(ratios.values()), 5)
        targets.at_most(f"energy, our seconds on {slowest}", table[slowest][US]["seconds"], 60)
    elif suite == "pds-100":
        targets.at_least(f"pds-100, speed over {SIMPLEX}", speedup(suite, SIMPLEX), 1)
