import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import scipy.sparse

from ssp_dist.core.metis import dissection_order, split_graph

pymetis = pytest.importorskip("pymetis")

PRE_EMPTED = """
import scipy.sparse
from ssp_dist.core.metis import dissection_order
from ssp_dist.run.signals import reporting_signals, stop_on_signals
line = scipy.sparse.diags([1.0, 1.0], [-1, 1], shape=(150, 150))
graph = scipy.sparse.kronsum(line, line).tocsr()
with reporting_signals(), stop_on_signals() as request:
    print(flush=True)
    order = dissection_order(graph.indptr, graph.indices)
    print(request.signal, len(set(order)), flush=True)
    input()
"""


def grid(side):
    line = scipy.sparse.diags([1.0, 1.0], [-1, 1], shape=(side, side))
    return scipy.sparse.kronsum(line, line).tocsr()


def test_the_answers_are_those_of_a_direct_call():
    graph, random = grid(20), np.random.default_rng(0)
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    order, _ = pymetis.nested_dissection(adjacency, options=pymetis.Options(pfactor=100))
    assert list(dissection_order(graph.indptr, graph.indices, pfactor=100)) == list(order)
    nodes, edges = random.integers(1, 9, 400), np.full(graph.nnz, 3)
    options = pymetis.Options(seed=5)
    direct = pymetis.part_graph(
        6, adjacency, vweights=nodes, eweights=edges, recursive=True, options=options
    )
    split = split_graph(graph.indptr, graph.indices, 6, nodes, edges, seed=5)
    assert list(split) == list(direct.vertex_part)


def test_a_graph_without_edges_is_split():
    none = np.zeros(0, int)
    assert sorted(split_graph(np.zeros(9, int), none, 2, np.ones(8), none)) == [0] * 4 + [1] * 4


def test_a_failure_names_its_cause():
    graph = grid(3)
    with pytest.raises(ChildProcessError, match="METIS failed.*NONSENSE"):
        dissection_order(graph.indptr, graph.indices, nonsense=1)


def test_sigterm_to_the_whole_job_during_a_call_is_a_request_to_stop():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with psutil.Popen([sys.executable, "-c", PRE_EMPTED], start_new_session=True, **pipes) as job:
        job.stdout.readline()
        os.set_blocking(job.stdout.fileno(), False)
        while not (answer := job.stdout.readline()) and job.poll() is None:
            os.killpg(job.pid, signal.SIGTERM)
            time.sleep(0.002)
        job.communicate("\n")
    assert answer.split() == [str(signal.SIGTERM.value), "22500"]
