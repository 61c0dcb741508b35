"""The coordinator holds only a few of its workers' large answers at a time."""

import pickle
import weakref

import numpy as np
import pytest
import scipy.sparse

from ssp_dist import LeastSquares, LinearProgram, solve
from ssp_dist.backends.threads import ThreadBackend
from ssp_dist.methods import team
from ssp_dist.run.placement import Placement

SHORT, WORKERS = 300, 8


class Counting(ThreadBackend):
    """Copies answers, as a network does, and counts the workers whose long vectors are alive."""

    def __init__(self):
        super().__init__(WORKERS, 10**9)
        self.most, self._vectors = 0, []

    def call_each(self, method, arguments):
        answers = pickle.loads(pickle.dumps(super().call_each(method, arguments)))
        for rank, answer in zip(arguments, answers, strict=True):
            for each in answer if isinstance(answer, tuple) else [answer]:
                if isinstance(each, np.ndarray) and each.size >= SHORT:
                    self._vectors.append((rank, weakref.ref(each)))
        self._vectors = [(rank, vector) for rank, vector in self._vectors if vector() is not None]
        self.most = max(self.most, len({rank for rank, _ in self._vectors}))
        return answers


@pytest.mark.parametrize(
    ("kind", "method"), [("system", "ssp-ls"), ("system", "cg"), ("lp", "ssp-ls"), ("lp", "ssp")]
)
def test_large_answers_come_a_few_at_a_time_and_give_the_same_point(kind, method, monkeypatch):
    rng = np.random.default_rng(0)
    A = scipy.sparse.random(3000, SHORT, 0.02, "csr", random_state=rng)
    b = A @ rng.random(SHORT)
    problem = LeastSquares(A, b) if kind == "system" else LinearProgram(np.ones(SHORT), A, b)

    def run():
        backend = Counting()
        monkeypatch.setattr(Placement, "open", lambda *_: backend)
        return solve(problem, method=method, max_passes=20, presolve=False).x, backend.most

    x, at_once = run()
    monkeypatch.setattr(team, "_ANSWER_BYTES_AT_ONCE", 8 * SHORT)
    streamed_x, streamed_at_once = run()
    assert x.any() and np.array_equal(x, streamed_x)
    assert at_once == WORKERS and streamed_at_once <= 3
