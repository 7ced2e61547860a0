"""Starting a private Dask cluster on this machine, or joining one that is running."""

import json
import logging
import os
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
import distributed
from dask.utils import parse_timedelta

from .checks import check_releases, wait_for_a_worker
from .store import Store

_LOOPBACK = "127.0.0.1"
_ADDRESS = re.compile(r"\w+://.+|[^/]*:\d+")
# Stored results go to disk early, which leaves a worker's memory to the task that it runs. Pausing
# would free nothing then, and could last for ever.
_STORED_SHARE = 0.12
_MEMORY = {
    "distributed.scheduler.work-stealing": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.transfer": 0.05,
    # Dask's own value makes every temporary array fault its pages in anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**26,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**24,
}
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    "logging.distributed": "critical",
}


@contextmanager
def local_cluster(
    workers: int, memory: int, dashboard: int | None = None, gpus: int = 0
) -> Iterator[Any]:
    """Start worker processes with `memory` bytes each, and give the client.

    They listen only on the loopback address, and accept only TLS with a key that is deleted when
    they stop. `dashboard` is a port. With `gpus` above 0, worker i uses GPU ``i % gpus``.
    """
    routes: dict[str, Any] = {} if dashboard else {"distributed.scheduler.http.routes": []}
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_MEMORY | _QUIET | routes))
        stack.enter_context(_restored_environment())
        place = dask.config.get("temporary-directory", None)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory("", "rwcluster-", place)))
        security = _security(folder)
        address = {"host": _LOOPBACK, "protocol": "tls://", "security": security}
        address |= {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
        scheduler = address | {"port": 0}
        if dashboard:
            scheduler |= {"dashboard": True, "dashboard_address": f"{_LOOPBACK}:{dashboard}"}
        worker = address | {"nthreads": 1, "memory_limit": memory, "local_directory": str(folder)}
        store = Store, {"target": int(_STORED_SHARE * memory)}
        worker |= {"silence_logs": logging.CRITICAL, "data": store}
        cluster = distributed.SpecCluster(
            {
                number: {"cls": distributed.Nanny, "options": worker | {"env": _gpu(number, gpus)}}
                for number in range(workers)
            },
            {"cls": distributed.Scheduler, "options": scheduler},
            security=security,
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
        yield stack.enter_context(distributed.Client(cluster, security=security))


@contextmanager
def _restored_environment() -> Iterator[None]:
    """Undo the variables, such as OMP_NUM_THREADS, that Dask sets here for its workers."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in dask.config.get("distributed.nanny.pre-spawn-environ"):
            os.environ.pop(name, None)
        os.environ.update(before)


def _gpu(worker: int, gpus: int) -> dict[str, str]:
    """Return the environment variables that give a worker its one GPU, if there are any."""
    if not gpus:
        return {}
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = visible.split(",") if visible else list(map(str, range(gpus)))
    return {"CUDA_VISIBLE_DEVICES": names[worker % gpus]}


def _security(folder: Path) -> Any:
    """Make a TLS key for all roles, and store it in the private `folder`.

    Given a key in memory, Dask would pass it through a file that other users can read.
    """
    made, path = distributed.Security.temporary(), folder / "key.pem"
    path.write_text(made.tls_client_key + made.tls_client_cert)
    roles = {f"tls_{role}_cert": str(path) for role in ("client", "scheduler", "worker")}
    keys = {f"tls_{role}_key": str(path) for role in ("client", "scheduler", "worker")}
    return distributed.Security(require_encryption=True, tls_ca_file=str(path), **roles, **keys)


@contextmanager
def joined_cluster(scheduler: str, log: Callable[[str], None]) -> Iterator[Any]:
    """Give a client of a scheduler, from its address or its file, once it has a worker."""
    is_address = _ADDRESS.fullmatch(scheduler) and not Path(scheduler).is_file()
    address = scheduler if is_address else _read_address(Path(scheduler), log)
    try:
        client = distributed.Client(address)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(
            f"--scheduler {scheduler} cannot be joined ({error}). Check that it runs, and that "
            "Dask's configuration has its TLS keys."
        ) from error
    with client:
        wait_for_a_worker(client, log)
        check_releases(client)
        yield client


def _read_address(path: Path, log: Callable[[str], None]) -> str:
    """Wait until a scheduler has written its file, for ten of Dask's timeouts for connecting."""
    patience = 10 * parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    end, unsaid = time.monotonic() + patience, [f"waiting for the scheduler to write {path}"]
    while path.parent.is_dir() and not path.is_dir() and time.monotonic() < end:
        with suppress(FileNotFoundError):
            text = path.read_text(errors="replace").strip()
            with suppress(ValueError, LookupError, TypeError):
                return str(json.loads(text)["address"])
            if text[:1] not in ("", "{") or text.endswith("}"):  # it is not just half written
                raise ValueError(f"--scheduler {path} cannot be joined, as it names no address.")
        if unsaid:
            log(unsaid.pop())
        time.sleep(0.1)
    waited = "" if unsaid else f", even after {patience:g} seconds"
    raise ValueError(
        f"--scheduler {path} is neither a file nor an address like tls://host:8786{waited}."
    )
