"""The speed suite's options, and its ways of measuring."""

import statistics

import numba
import pytest
from threadpoolctl import threadpool_limits

from rwcluster._arrays.backend import Backend, BackendError
from rwcluster._runtime.threads import thread_count

from . import memory, speed_report

_RESULTS = {}


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="add the large cases to the quick ones")


def pytest_configure(config):
    config.addinivalue_line("markers", "full: left out of the quick profile")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--full"):
        items[:] = [item for item in items if not item.get_closest_marker("full")]


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    if _RESULTS:
        reasons = {report.longrepr[2].removeprefix("Skipped: ") for report in skipped}
        speed_report.write(_RESULTS, sorted(reasons))


def backend_or_skip(name):
    try:
        return Backend.named(name)
    except BackendError as error:
        pytest.skip(str(error).split(" (")[0])


@pytest.fixture
def measure(benchmark):
    """Time `work` after `warm_up`; return its result, and the record to add a score to."""
    threads = thread_count(None)
    numba.set_num_threads(threads)

    def run(case, method, work, warm_up, rounds=3, backend=None, setup=None):
        on_cupy = backend is not None and backend.name == "cupy"

        def finished(*arguments):
            result = work(*arguments)
            if on_cupy:
                backend.device.synchronize()
            return result

        def prepare():
            arguments = (setup(),) if setup else ()
            if on_cupy:
                backend.device.synchronize()
            return arguments, {}

        warm_up()
        if on_cupy:
            backend.xp.get_default_memory_pool().free_all_blocks()
        before = memory.reset_peak()
        benchmark.group = case
        result = benchmark.pedantic(finished, setup=prepare, rounds=rounds)
        record = benchmark.extra_info
        record["seconds"] = benchmark.stats.stats.min
        if before is not None:
            record["bytes"] = memory.resident("VmHWM") - before
        if on_cupy:
            record["device bytes"] = backend.xp.get_default_memory_pool().total_bytes()
        _RESULTS.setdefault(case, {})[method] = record
        return result, record

    with threadpool_limits(threads):
        yield run


@pytest.fixture
def take_turns(benchmark):
    """Run jobs that time themselves in turn, so that a machine's drift falls on all alike."""

    def run(case, jobs, rounds):
        laps = []
        benchmark.group = case
        benchmark.pedantic(lambda: laps.append([job() for job in jobs.values()]), rounds=rounds)
        for name, seconds in zip(jobs, zip(*laps, strict=True), strict=True):
            benchmark.extra_info[name] = {"seconds": statistics.median(seconds)}
        _RESULTS[case] = benchmark.extra_info

    return run
