"""How the library behaves in a process."""

import doctest
import os
import subprocess
import sys
import threading
import time

import numba
import numpy as np
import pytest
from helpers import detect
from threadpoolctl import threadpool_info, threadpool_limits

import sparcode_gpu as sg
from bench.common import generators
from sparcode_gpu._backend.cpu import threads


def test_a_progress_bar_only_when_asked(capsys):
    W, _ = sg.datasets.scenario2(60)
    detect(W)
    capsys.readouterr()
    assert set(detect(W).seconds) == set(sg._backend.progress.STAGES)
    assert capsys.readouterr().err == ""
    detect(W, progress=True)
    assert "stage" in capsys.readouterr().err


def test_thread_limits_are_respected_and_restored():
    before = [library["num_threads"] for library in threadpool_info()]
    with threads.claimed():
        assert {library["num_threads"] for library in threads._blas().info()} == {1}
    assert [library["num_threads"] for library in threadpool_info()] == before
    with threadpool_limits(1), threads.claimed():
        assert threads.count() == 1


def test_labels_do_not_depend_on_the_number_of_threads(solver, monkeypatch):
    W, results = generators.blocks(0, 500, 5, 0.1).data, []
    for count in (1, 3):
        monkeypatch.setattr(threads, "_allowed", lambda count=count: count)
        results.append(detect(W, solver=solver))
    np.testing.assert_array_equal(results[0].labels, results[1].labels)
    assert (results[0].graph != results[1].graph).nnz == 0


def test_a_large_networks_labels_do_not_depend_on_the_threads_that_are_idle(monkeypatch):
    A, results = generators.sparse_planted(0, 6000, 20, mixing=0.55).data, []
    monkeypatch.setattr(threads, "_LEAST_WORK", 1000)  # so that even single turns are shared
    for count in (1, 5):
        monkeypatch.setattr(threads, "_allowed", lambda count=count: count)
        results.append([candidate.labels for candidate in detect(A).candidates])
    np.testing.assert_array_equal(*results)


def test_a_thread_that_has_run_out_of_items_helps_with_nested_work(monkeypatch):
    monkeypatch.setattr(threads, "_allowed", lambda: 2)
    outer, inner = threading.Barrier(2, timeout=20), threading.Barrier(2, timeout=20)

    def task(item):
        outer.wait()
        for _ in range(20_000 * item):
            if threads.count() == 2:
                return threads.each(lambda _: (inner.wait(), threads.count())[1], range(2))
            time.sleep(0.001)

    with threads.claimed():
        assert min(threads.each(task, range(2))[1]) == 1  # both were at work, and no third was free
        assert threads.count() == 2


def test_an_interrupt_stops_all_threads(monkeypatch):
    monkeypatch.setattr(threads, "_allowed", lambda: 2)
    done = []

    def task(item):
        if item == 3:
            raise KeyboardInterrupt
        done.append(np.sort(np.arange(10**5)[::-1]))

    with threads.claimed(), pytest.raises(KeyboardInterrupt):
        threads.each(task, range(5000))
    assert len(done) < 2500


@pytest.mark.slow
def test_import_is_light_and_only_the_first_process_compiles(tmp_path):
    script = (
        "import sys, numpy as np, sparcode_gpu as sg; "
        "print(sorted({'numba', 'cupy', 'pandas', 'sklearn', 'matplotlib'} & set(sys.modules)));"
        "W = sg.datasets.scenario1(99)[0]; W.flags.writeable = False; sg.detect(W, device='cpu');"
    )
    other_inputs = (
        "[sg.detect(X, kind=kind, device='cpu') for X in (W[:40, :40], W.astype('f4').T, W > 0.5) "
        "for kind in ('auto', 'features')]"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run([sys.executable, "-c", text], env=environment, capture_output=True, text=True)
        for text in (script, script + other_inputs)
    )
    assert first.stdout == "[]\n"
    assert first.stderr.count("compiling") == 1
    assert (second.returncode, second.stderr) == (0, "")


@pytest.mark.parametrize("module", [sg._detect, sg._graphical_lasso, sg._affinity])
def test_docstring_examples(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted
    assert not outcome.failed


FORKS = """
import os, threading, sparcode_gpu as sg
W, stop, started = sg.datasets.scenario2(400)[0], threading.Event(), threading.Event()
def work():
    while not stop.is_set():
        sg.detect(W, device="cpu")
        started.set()
thread = threading.Thread(target=work)
thread.start()
started.wait()
for _ in range(12):
    if not (child := os.fork()):
        os._exit(sg.detect(W[:99, :99], device="cpu").n_communities)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 3
stop.set()
thread.join()
"""


def test_a_fork_while_another_thread_detects_hangs_nothing():
    subprocess.run([sys.executable, "-c", FORKS], check=True, timeout=280)


def test_other_numba_code_compiles_beside_ours(capsys):
    made = {}
    exec("def twice(x): return 2 * x", made)  # such a function has no module
    assert numba.njit(made["twice"])(4) == 8
    assert not capsys.readouterr().err


BESIDE_A_GPU = """
import numpy as np, sparcode_gpu as sg
from emulation.backend import Emulated
from sparcode_gpu._backend.cpu import jit
sg._backend.cuda.backend.Cuda = lambda index: Emulated()
W = sg.datasets.scenario1(99)[0]
for data, kind in (W, "auto"), (W[:40, :40], "auto"), (W > 0.5, "adjacency"), (W, "features"):
    sg.detect(data, kind=kind, device="cuda")
print(sorted({loop.__module__.split(".")[-1] for loop, _, _ in jit._signatures if not loop.signatures}))
assert not any(loop.signatures for loop, _, _ in jit._signatures)
"""


def test_a_gpu_needs_only_some_of_the_loops():
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "-c", BESIDE_A_GPU], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(name in done.stdout for name in ("dense", "lasso", "local", "signals"))
