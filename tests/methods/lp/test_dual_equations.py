"""ssp-dual against a plain transcription of its equations, and what guards them."""

import contextlib
from itertools import pairwise

import numpy as np
import pytest

import ssp_dist
from ssp_dist.backends.threads import ThreadBackend
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.kernels.dual import row_order
from ssp_dist.methods.dual import tuning
from ssp_dist.methods.dual.method import DualMethod
from ssp_dist.methods.dual.rounds import Rounds
from ssp_dist.methods.team import Team
from ssp_dist.store import cache
from tests.support.recovery_cases import cover
from tests.support.two_sided_cases import family, optimum, stored_matrix

pytestmark = pytest.mark.usefixtures("no_interior_steps")
CASES = {
    "uncut": lambda: ssp_dist.LinearProgram(*family("network", 12)[:4], upper=0.5),
    "cut by columns": lambda: family("network", 16).problem(parts=5),
    "cut by rows": lambda: family("network", 16).dual().problem(parts=5),
}


@contextlib.contextmanager
def running(problem, workers, sweeps):
    """The method after at least so many sweeps, with a restart check due."""
    team = Team(Workspace())
    team.backend = ThreadBackend(workers, 10**9)
    with contextlib.closing(team.backend):
        method = DualMethod(problem, Settings(given_tol=1e-12), team)
        method.deploy({})
        while method.state.iteration.age < sweeps or method.state.iteration.until_check:
            method.step(1e9)
        yield method


def sweep(method, sweeps):
    method.state.iteration.until_check = sweeps
    method._iteration.sweep(1e9, "")


def vectors(method):
    return {name: np.array(vector[:]) for name, vector in method.snapshot().rows.items()}


def prox(t, step, terms):
    left, right, curvature, lower, upper = terms
    t = t - np.clip(t, step * left, step * right)
    return np.clip(t / (1 + step * curvature), lower, upper)


def arranged(rows, K, H, y):
    """For each run, its moving rows and its resting ones, each sorted by length."""
    left, right, _, lower, upper = H
    rests = (y == lower) | (y == upper) | ((y == 0) & (left != right))
    counts = np.count_nonzero(K, axis=1)
    lengths = np.where((counts > 0) & (counts < 4), counts, np.minimum(4 + -(-counts // 4), 16))
    ends = np.arange(row_order.FEWEST_RUNS + 1) * len(rows) // row_order.FEWEST_RUNS
    runs = [rows[a:b][np.argsort(lengths[rows[a:b]], kind="stable")] for a, b in pairwise(ends)]
    return [(run[~rests[run]], run[rests[run]]) for run in runs]


def in_sweep_order(runs, key, is_review):
    """The runs are shuffled by Fisher and Yates from SplitMix64."""
    order, key = [], np.uint64(key)
    for draw in range(len(runs)):
        with np.errstate(over="ignore"):
            key = row_order._mix(key)
        order.append(draw)
        other = int(key) % (draw + 1)
        order[draw], order[other] = order[other], order[draw]
    return np.concatenate([rows for run in order for rows in runs[run][: 1 + is_review]])


class Equations:
    """Dense, and in the stored order of both sides."""

    def __init__(self, problem):
        self.store, self.saddle = store, saddle = problem._store, problem._saddle()
        self.K, manifest = stored_matrix(store).toarray(), store.manifest
        blocks = [saddle.rows(store.stored_block(i)) for i in range(len(manifest.block_rows))]
        self.H = np.concatenate([rows.terms for rows in blocks], axis=1)
        parts = None, *range(manifest.parts)
        self.G = np.array(
            saddle.short_terms(lambda n: np.concatenate([store.short_part(n, p) for p in parts]))
        )

    def parts(self, share):
        """The rows of each, and its private coordinates."""
        manifest = self.store.manifest
        if not manifest.parts:
            return [(np.array(share), [])]
        ends, starts = np.cumsum([0, *manifest.block_rows]), manifest.private_starts
        mine = [part for part in range(manifest.parts) if ends[part] in share]
        return [(np.arange(*ends[p : p + 2]), np.arange(*starts[p : p + 2])) for p in mine]

    def round(self, v, state, workers, sweeps):
        K, G, manifest = self.K, self.G, self.store.manifest
        rounds, state = state.rounds, state.iteration
        shares = cache.share_out(manifest, workers)
        touches = np.array([K[share].any(axis=0) for share in shares])
        if not manifest.parts:
            touches[:] = True
        copies = touches.sum(axis=0)
        omegas = np.full(touches.shape, 1.0 if manifest.parts else rounds.overlap)
        if manifest.parts:
            omegas[touches & (copies > 1)] = 1 / rounds.shares
        step, is_shared = v["scale"] * v["factor"] / state.primal_weight, copies > 1
        x, y = v["x"].copy(), v["y"].copy()
        for rank, share in enumerate(shares):
            g, parts, key = v["g"].copy(), self.parts(share), (rank << 32) + state.age
            omega = omegas[rank]
            own = touches[rank] & ~is_shared & (np.arange(x.size) < manifest.shared)
            for part in np.random.default_rng(key).permutation(len(parts)):
                rows, private = parts[part]
                runs = arranged(rows[v["working"][rows] > 0], K, self.H, y)
                for done in range(sweeps):
                    is_review = (state.age + done + 1) % tuning.REVIEW_EVERY == 0
                    for i in in_sweep_order(runs, key + done, is_review):
                        a, sigma = K[i], 1 / (state.damping * omega * K[i] ** 2 * step).sum()
                        pushed = y[i] + sigma * a @ prox(x - step * g, step, G)
                        moved = prox(pushed, sigma, self.H[:, i])
                        g += omega * (moved - y[i]) * a
                        y[i] = moved
                    x[private] = prox(x - step * g, step, G)[private]
            x[own] = prox(x - step * g, step, G)[own]
        x[is_shared] = prox(x - step * (K.T @ y), step, G)[is_shared]
        return x, y


@pytest.fixture(autouse=True)
def plain_rounds(monkeypatch):
    monkeypatch.setattr(cache, "_JOINED_PART_NONZEROS", 0)
    monkeypatch.setattr(tuning, "MOST_GATHERED_FRACTION", 0)


@pytest.mark.parametrize("damping", [1.0, 1.5])
@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("case", CASES)
def test_a_round_follows_the_equations(case, workers, damping, monkeypatch):
    monkeypatch.setattr(tuning, "REVIEW_FROM", 0.5)  # reviews are as far apart as they will be
    problem = CASES[case]()
    assert problem._store.manifest.transposed != (case == "cut by rows")
    assert problem._store.manifest.parts == (0 if case == "uncut" else 5)
    sweeps = 1 if case == "uncut" else tuning.SWEEPS_PER_VISIT
    with running(problem, workers, 70) as method:
        method.state.iteration.damping = damping
        for _ in range(tuning.REVIEW_EVERY // sweeps):  # so that a review is among them
            before, rounds = vectors(method), method.rounds
            assert before["factor"].std() > 0.1
            x, y = Equations(problem).round(before, method.state, workers, sweeps)
            sweep(method, sweeps)
            after = vectors(method)
            assert method.rounds == rounds + 1 and abs(y - before["y"]).max() > 1e-6
            np.testing.assert_allclose(after["y"], y, atol=1e-9 * abs(y).max())
            np.testing.assert_allclose(after["x"], x, atol=1e-9 * abs(x).max())


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("case", CASES)
def test_a_restart_adapts_the_steps_by_the_moves_since_the_last(case, workers):
    problem = CASES[case]()
    K = Equations(problem).K
    with running(problem, workers, 40) as method:
        v, s = vectors(method), method.state.iteration
        weight, overlap = s.primal_weight, method.state.rounds.overlap
        method._iteration.check()
        assert s.since_restart == 0  # The last restart was over 15% of all sweeps ago.
        after = vectors(method)
    points = [(v["x"], v["y"]), (v["mean_x"], v["mean"])]
    [(x, y)] = [(x, y) for x, y in points if np.array_equal(y, after["y"])]
    for name, expected in {"x": x, "anchor_x": x, "mean_x": x, "anchor": y, "g": K.T @ y}.items():
        np.testing.assert_allclose(after[name], expected, atol=1e-9 * abs(expected).max())
    shares = cache.share_out(problem._store.manifest, workers)
    omega = overlap if case == "uncut" else sum(K[share].any(axis=0) for share in shares)
    if case != "uncut":  # shared coordinates step once a visit
        omega = omega / np.where(np.arange(x.size) < problem._store.manifest.shared, 4, 1)
    step = v["scale"] * v["factor"] / weight
    of_x, of_y = (x - v["anchor_x"]) ** 2 / step, (y - v["anchor"]) ** 2 @ K**2 * omega * step
    assert s.primal_weight == pytest.approx(weight * (0.5 * of_y.sum() / of_x.sum()) ** 0.25)
    ratio = (of_x / of_x.sum() + 0.003 / x.size) / (of_y / of_y.sum() + 0.003 / x.size)
    np.testing.assert_allclose(after["factor"], v["factor"] ** 0.9 * ratio**0.25, rtol=1e-6)


def test_the_overlap_is_measured_between_one_and_all_workers():
    A = np.ones((400, 1))  # every worker pushes the one coordinate the same way
    with running(ssp_dist.LinearProgram([1.0], A, np.linspace(1, 2, 400)), 4, 1) as aligned:
        assert aligned.state.rounds.overlap > 3.3
    with running(CASES["uncut"](), 4, 150) as scattered:
        assert 1 <= scattered.state.rounds.overlap < 3.2


def test_every_row_that_wants_to_move_joins_the_working_set(monkeypatch):
    monkeypatch.setattr(tuning, "FREE_FRACTION", 0)
    problem = cover()[0]
    equations, joined = Equations(problem), 0
    with running(problem, 1, 20) as method:
        for _ in range(8):
            method.state.iteration.margin = 0.0  # so that rows are left out
            sweep(method, 30)
            before = vectors(method)["working"]
            method._iteration.measure_iterate()
            v = vectors(method)
            moves = prox(v["y"] + equations.K @ v["x"], 1.0, equations.H) != v["y"]
            assert v["working"][moves].all() and v["working"].mean() < 0.7
            joined += np.count_nonzero(moves & (before == 0))
    assert joined


def lengthen_steps(monkeypatch, when):
    exchange = Rounds._exchange

    def lengthened(rounds, schedule, *args, **options):
        schedule = schedule._replace(damping=1e-3) if when(rounds._iteration) else schedule
        return exchange(rounds, schedule, *args, **options)

    monkeypatch.setattr(Rounds, "_exchange", lengthened)


@pytest.mark.parametrize("parts", [0, 8])
def test_a_run_that_diverges_goes_back_with_shorter_steps(parts, no_simplex, monkeypatch):
    """From the 48th sweep the steps are far too long, until they have been damped twice."""
    lp, dampings, step = family("network"), [], DualMethod.step
    problem = lp.problem() if parts else ssp_dist.LinearProgram(*lp[:4], upper=lp.upper)

    lengthen_steps(monkeypatch, lambda state: state.age >= 48 and state.damping < 2)

    def noting(method, passes_left):
        step(method, passes_left)
        dampings.append(method.state.iteration.damping)

    monkeypatch.setattr(DualMethod, "step", noting)
    result = ssp_dist.solve(problem, max_passes=1e4, presolve=False)
    assert dampings[0] == 1 and dampings[-1] == 1.5**2
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum("network"), rel=2e-4)


def test_a_run_that_keeps_diverging_ends_with_its_best_point(monkeypatch):
    lp = family("network")
    lengthen_steps(monkeypatch, lambda state: True)
    result = ssp_dist.solve(lp.problem(), max_passes=3e4, presolve=False)
    assert result.status == "numerical_error" and np.isfinite(result.x).all()
    assert result.objective == pytest.approx(lp.c @ result.x)
    assert result.max_violation == pytest.approx(lp.violation(result.x))
