"""Threads, forks, signals and read-only installs."""

import os
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from rwcluster._runtime.jit import interpreted
from rwcluster._runtime.threads import thread_count

from ..helpers import assert_close, assert_equal, blobs, fit, kinds_of_input

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
PRELUDE = """
import numpy as np
from rwcluster import RandomWalkClustering
X = np.random.default_rng(0).normal(size=(4000, 2))
def fit(engine="compiled"):
    return RandomWalkClustering(3, engine=engine).fit_predict(X).tolist()
"""


def python(code, before=""):
    command = [sys.executable, "-c", textwrap.dedent(before) + PRELUDE + textwrap.dedent(code)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_importing_compiles_nothing():
    code = """
        import gc, numba
        def compiled():
            kernels = (k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher)
            return any(kernel.signatures for kernel in kernels)
        import rwcluster._engines.cpu.engine
        print(compiled(), bool(fit()) and compiled())
    """
    assert python(code) == "False True"


@pytest.mark.parametrize("options", [{}, {"noise": True}, {"metric": "cosine", "n_clusters": 5}])
def test_a_small_table_needs_no_compiler_and_gets_the_same_labels(tmp_path, options):
    X = blobs(150, 4, gap=5)[0]
    np.save(source := tmp_path / "in.npy", X)
    flags = [
        f"--{name.replace('_', '-')}={value}".removesuffix("=True")
        for name, value in options.items()
    ]
    code = f"""
        import atexit, sys
        from rwcluster._cli import main
        atexit.register(lambda: print(sorted({{"numba", "sklearn"}} & set(sys.modules))))
        main({["fit", str(source), *flags]})
    """
    printed = subprocess.check_output([sys.executable, "-c", textwrap.dedent(code)], text=True)
    _, *labels, loaded = printed.splitlines()
    assert loaded == "[]"
    assert_equal(list(map(int, labels)), fit(X, **options).labels_)


def test_a_new_installation_compiles_only_for_a_large_table_or_after_several(tmp_path):
    X = blobs(900, 5, gap=5)[0]
    np.save(tmp_path / "in.npy", X)
    code = """
        import sys
        from rwcluster._cli import main
        from rwcluster._cli.jobs import loading
        from rwcluster._runtime import cache, jit
        jit._RUNS_WITHOUT, loading._SMALL = 1, int(sys.argv[1])
        cache._announce = lambda: sys.exit(9)  # compiling has begun
        main(["fit", "in.npy"])
    """

    def run(small):
        command = [sys.executable, "-c", textwrap.dedent(code), str(small)]
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)

    assert run(30_000).returncode == 9
    assert_equal(list(map(int, run(40_000).stdout.split()[1:])), fit(X).labels_)
    assert run(40_000).returncode == 9


def test_a_kernel_that_is_stored_is_used_at_once():
    python("fit()")
    code = "from rwcluster._groups.agglomerate import is_uncompiled; print(is_uncompiled())"
    assert python(code) == "False"


@pytest.mark.parametrize("kind", [k for k in kinds_of_input(blobs(16)[0]) if k != "float32"])
def test_interpreted_kernels_give_the_same_result(kind):
    X, options = kinds_of_input(blobs(150, gap=5)[0])[kind]
    expected = fit(X, **options)
    with interpreted():
        found = fit(X, **options)
        assert_close(found.linkage(), expected.linkage(), 1e-4)
    assert_equal(found.labels_, expected.labels_)


def test_inputs_that_differ_in_type_or_layout_share_their_kernels():
    code = """
        import gc, numba
        inputs = np.r_[X, X + 9], np.tile(X, 4), np.random.default_rng(0).random((400, 40))
        def signatures(*forms):
            for rows in (form(rows) for rows in inputs for form in forms):
                RandomWalkClustering(3).fit(rows).predict(rows[:50])
            kernels = (k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher)
            return {(k.__name__, s) for k in kernels for s in k.signatures}
        first = signatures(np.array)
        read_only, whole = lambda A: np.broadcast_to(A, A.shape), lambda A: (A * 1e4).astype(int)
        later = signatures(np.asfortranarray, np.flipud, read_only, whole)
        print([name for name, _ in later - first])
    """
    assert python(code) == "[]"


@pytest.mark.slow
def test_disabling_numba_touches_only_the_callers_code(tmp_path):
    before = f"""
        import os
        os.environ.update(NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR={str(tmp_path)!r})
    """
    code = """
        import numba
        print(fit(), numba.njit(fit) is fit)
    """
    assert python(code, before) == python("print(fit(), True)")


def test_a_processor_that_flushes_subnormals_gives_the_same_labels():
    pytest.importorskip("torch")
    code = """
        import torch
        X = np.indices((40, 40)).reshape(2, -1).T - 20.0
        X = X[abs(X[:, 0] - 5) > 2]
        X = np.r_[X, X + 1e-30]
        def labels(rows):
            return RandomWalkClustering(2, n_threads=1).fit_predict(rows).tolist()
        inputs = [X, np.tile(X, 20), X.astype("f4")]
        expected = list(map(labels, inputs))
        torch.set_flush_denormal(True)
        print(list(map(labels, inputs)) == expected)
    """
    assert python(code) == "True"


@linux
@pytest.mark.slow
def test_forked_pools_and_joblib_after_a_fit():
    code = """
        import multiprocessing, joblib
        engines = ["compiled", "array"]
        expected = [fit(engine) for engine in engines]
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map(fit, engines) == expected)
        print(joblib.Parallel(2)(map(joblib.delayed(fit), engines)) == expected)
    """
    assert python(code) == "True\nTrue"


def test_two_threads_fitting_at_once(engine):
    X, _ = blobs(4000, gap=4)
    expected, limits = fit(X, **engine).labels_, threadpool_info()
    with ThreadPoolExecutor(2) as pool:
        for model in pool.map(lambda n: fit(X, n_threads=n, **engine), [1, 2, 2, 1]):
            assert_equal(model.labels_, expected)
    assert threadpool_info() == limits


@pytest.mark.slow
def test_runs_with_nowhere_to_cache_kernels():
    # Root can write anywhere, so refuse the probe by which Numba looks for a writable folder.
    before = """
        import tempfile
        def refuse(*_, **__):
            raise PermissionError(13, "read-only")
        tempfile.TemporaryFile = refuse
    """
    code = """
        from rwcluster._engines.cpu.search import pack
        print(len(set(fit())), pack.dispatcher.stats.cache_path)
    """
    assert python(code, before) == "3 None"


@linux
def test_one_core_means_no_threads():
    before = """
        import os, threading
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        started, start = [], threading.Thread.start
        threading.Thread.start = lambda self: started.append(self) or start(self)
    """
    assert python("RandomWalkClustering(n_threads=8).fit(X); print(started)", before) == "[]"


@pytest.mark.parametrize("requested", [None, -1, 64])
def test_slurm_caps_the_threads(monkeypatch, requested):
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(32), raising=False)
    monkeypatch.setattr("rwcluster._runtime.threads._quotas", list)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert thread_count(requested) == 3


@linux
@pytest.mark.parametrize("name", ["compiled", "array"])
def test_ctrl_c_stops_within_a_step(name, monkeypatch):
    from rwcluster._walk.loop import Walker

    passes, degrees = [], Walker._degrees

    def interrupt_the_third(self, positions, enough):
        passes.append(positions)
        if len(passes) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        return degrees(self, positions, enough)

    monkeypatch.setattr(Walker, "_degrees", interrupt_the_third)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fit(blobs(5000)[0], stop="converged", engine=name)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(passes) == 3
