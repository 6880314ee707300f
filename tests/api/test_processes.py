"""Threads, forks and signals."""

import os
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import coreals
from coreals._kernels.machine import INSTRUCTION_SETS, OPENMP

TRAIN = coreals.datasets.long_tail(3000, 1500, 150_000).train
needs_openmp = pytest.mark.skipif(not OPENMP, reason="built without OpenMP")


def run(script, **environment):
    command = [sys.executable, "-P", "-c", textwrap.dedent(script)]
    return subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, timeout=120
    )


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@needs_openmp
@pytest.mark.parametrize("backend", ["cython", "lapack"])
@pytest.mark.parametrize("method", ["auto", "full", "core", "fast-core", "unif", "blev"])
def test_the_same_bits_on_any_number_of_threads(method, backend):
    options = {"method": method, "backend": backend, "max_iter": 3}
    one, eight = (coreals.fit(TRAIN, 20, n_threads=n, **options) for n in (1, 8))
    assert_array_equal(one.user_factors, eight.user_factors)
    assert [s.objective for s in one.history] == [s.objective for s in eight.history]


def test_overlapping_fits_finish_and_restore_blas():
    """The fit that begins first also ends first."""
    expected, before = coreals.fit(TRAIN, 8, max_iter=3, tol=0), blas_threads()
    first_began, second_began, during = threading.Event(), threading.Event(), set()

    def in_first(_):
        first_began.set()
        second_began.wait(60)

    def in_second(_):
        second_began.set()
        first.result(60)
        during.update(blas_threads())

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(coreals.fit, TRAIN, 8, max_iter=1, callback=in_first)
        first_began.wait(60)
        model = pool.submit(coreals.fit, TRAIN, 8, max_iter=3, tol=0, callback=in_second).result()
        assert blas_threads() == before
    assert during <= {1}
    assert_array_equal(model.user_factors, expected.user_factors)


def test_blas_is_restored_after_an_error():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with pytest.raises(ZeroDivisionError):
            coreals.fit(TRAIN, 2, callback=lambda _: 1 / 0)
        assert blas_threads() == before


@needs_openmp
def test_a_forked_child_fits_on_threads():
    done = run("""
        import multiprocessing, coreals
        train = coreals.datasets.simulate(300, 300, 3).train
        def objective(_=None):
            return coreals.fit(train, 8, n_threads=2).history[-1].objective
        first = objective()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.apply_async(objective).get(60) == first == objective())
    """)
    assert done.stdout.strip() == "True", done.stderr


@needs_openmp
@pytest.mark.parametrize("fork", ["os.fork", "ctypes.PyDLL(None).fork"], ids=["Python", "C"])
def test_a_forked_child_builds_attaches_and_searches_an_index(fork):
    """A server that is written in C forks without running Python's handlers."""
    script = f"""
        import ctypes, os, signal, coreals
        train = coreals.datasets.simulate(100, 400, 3).train
        def work():
            model = coreals.fit(train, 3, max_iter=2, n_threads=2).update({{0: {{1: 1}}}})
            return model.with_index(coreals.build_index(model))
        quick = work()
        if {fork}() == 0:
            signal.alarm(30)
            os._exit(len(quick.similar_items(0, 5)[0]) + len(work().recommend_many([0], 2)))
        print(os.waitstatus_to_exitcode(os.wait()[1]))
    """
    done = run(script, OMP_NUM_THREADS="2")
    assert done.stdout.strip() == "7", done.stderr


def test_a_child_does_not_wait_for_what_a_thread_of_its_parent_was_computing():
    done = run("""
        import os, signal, threading, coreals
        from coreals._base.cached import cached_property
        began = threading.Event()
        class Slow:
            @cached_property
            def value(self, parent=os.getpid()):
                began.set()
                return threading.Event().wait(60) if os.getpid() == parent else 7
        threading.Thread(target=lambda: Slow().value, daemon=True).start()
        began.wait()
        if os.fork() == 0:
            signal.alarm(10)
            os._exit(Slow().value)
        print(os.waitstatus_to_exitcode(os.wait()[1]))
    """)
    assert done.stdout.strip() == "7", done.stderr


def test_ctrl_c_interrupts_a_half_sweep():
    done = run("""
        import _thread, threading, numpy as np, coreals
        from coreals.backends import Backend, get_backend

        class Watched(Backend):
            methods = {"full"}
            def prepare(self, rows, config):
                def half_sweep(step):
                    threading.Timer(0.05, _thread.interrupt_main).start()
                    try:
                        return get_backend("cython").prepare(rows, config)(step)
                    except KeyboardInterrupt:
                        print(step.solved.factors.any(axis=1).mean())
                        raise
                return half_sweep

        coreals.register_backend("watched", Watched)
        ratings = np.random.default_rng(0).random((6000, 700), np.float32)
        coreals.fit(ratings, 640, method="full", backend="watched", init="uniform", n_threads=2)
    """)
    assert "KeyboardInterrupt" in done.stderr
    assert 0 < float(done.stdout) < 0.5  # the share of rows that were solved


def default_threads_with(**variables):
    script = "import coreals; print(coreals.fit([[2]], 1).config.n_threads)"
    return int(run(script, **variables).stdout)


@needs_openmp
def test_openmps_variables_limit_the_threads_and_binding_does_not():
    usual = default_threads_with()
    assert default_threads_with(OMP_NUM_THREADS="1,2") == 1
    assert default_threads_with(OMP_THREAD_LIMIT="1") == 1
    assert default_threads_with(OMP_PROC_BIND="true") == usual
    assert default_threads_with(OMP_PLACES="threads") == usual


def test_a_threadpoolctl_limit_holds_while_it_lasts(monkeypatch):
    usual = coreals.fit([[2]], 1).config.n_threads
    with threadpool_limits(1):
        assert coreals.fit([[2]], 1).config.n_threads == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # as Dask does, after the import
    assert coreals.fit([[2]], 1).config.n_threads == usual


def test_the_instruction_set_can_be_chosen():
    script = "import coreals; coreals.show_config()"
    assert (
        f"instruction set  {INSTRUCTION_SETS[0]}" in run(script, COREALS_INSTRUCTION_SET="").stdout
    )
    assert "instruction set  portable" in run(script, COREALS_INSTRUCTION_SET="portable").stdout
    assert (
        "COREALS_INSTRUCTION_SET must be one of" in run(script, COREALS_INSTRUCTION_SET="x").stderr
    )


def test_import_and_fit_load_no_heavy_library():
    done = run("""
        import sys, coreals
        coreals.build_index(coreals.fit([[1, 2]], 1))
        heavy = {"jax", "dask", "faiss", "matplotlib", "pandas", "polars", "pyarrow", "sklearn"}
        heavy.add("pytest")
        print(heavy & set(sys.modules))
    """)
    assert done.stdout.strip() == "set()", done.stderr
