"""The command: it describes the machine, measures, and reports."""

import os
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..._arrays.backend import Backend
from ..._io.destinations import check_destinations, write_json
from ..._resources.environment import describe_device, describe_machine
from ..._runtime.memory import format_size
from ..._runtime.threads import thread_count
from ..messages import FAILED, show
from .measure import measure
from .runners import CUML, find_runners
from .table import format_table

FORMAT, VERSION = "rwcluster benchmark", 1


def run_benchmark(named: tuple[str, ...], seconds: int, path: Path | None) -> int:
    check_destinations([], [("--json", path)])
    runners, unavailable = find_runners(named)
    results = sorted(measure(runners, seconds), key=lambda result: (result.columns, result.rows))
    machine, passed = _machine(), all(result.passed for result in results)
    if path is not None:  # first, so that a closed pipe cannot lose it
        outcome = {"budget": seconds, "unavailable": unavailable, "passed": passed}
        header = {"format": FORMAT, "version": VERSION}
        write_json(path, header | machine | outcome | {"results": list(map(asdict, results))})

    print(", ".join(f"{name} {version}" for name, version in machine["versions"].items()))
    print(f"{machine['platform']}, {format_size(machine['memory'])}, {machine['threads']} threads")
    print(machine["cpu"], end="\n\n")
    for runner in runners:
        print(f"{runner.name:10} {runner.device}")
    for library, reason in unavailable.items():
        print(f"{library:10} not usable: {reason}")
    if machine["emulated"]:
        print("\nThe GPU is emulated, so these times mean nothing.")
    print(
        f"\nMilliseconds for the fastest fit after a warm-up:\n{format_table(results)}", flush=True
    )
    if not passed:
        show("error: A fit failed, or its labels disagree. Please report this, with the table.")
    return 0 if passed else FAILED


def _machine() -> dict[str, Any]:
    machine = describe_machine()
    if version := getattr(sys.modules.get(CUML), "__version__", None):
        machine["versions"][CUML] = str(version)
    return machine | {
        "cpu": describe_device(Backend.named("numpy")),
        "threads": thread_count(None),
        "emulated": bool(os.environ.get("EMULATED_GPU")),
    }
