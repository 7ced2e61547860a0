"""What ``rwcluster fit`` says of its result: the summary, and the report."""

import time
from typing import Any, NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .._io.destinations import write_json
from .._model.results import Fitted
from .._runtime.environment import describe_machine
from .._settings import Settings
from .._words import counted, listed
from .jobs.job import Job
from .messages import say
from .page import wants_page, write_page
from .shown import Shown

_BRIEF = 10  # clusters that the summary describes


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._last = time.perf_counter()

    def lap(self, name: str) -> None:
        now = time.perf_counter()
        self.seconds[name], self._last = round(now - self._last, 4), now


class Outcome(NamedTuple):
    model: Fitted
    rows: int  # of the input
    columns: list[str]  # the clustered ones
    sizes: HostArray  # of the noise, and then of each cluster
    scores: dict[str, float]
    place: dict[str, Any]  # where it ran


def announce(
    job: Job, settings: Settings, outcome: Outcome, watch: Stopwatch, shown: Shown | None
) -> None:
    model, result = outcome.model, _result(job, outcome)
    seed = f", seed {settings.random_state}" if settings.method == "rw2" else ""
    job.say(
        f"{settings.method}{seed}: {counted(model.n_iter_, 'step')} at radius "
        f"{result['radius']:.4g} on the {model.engine_} engine, "
        f"{sum(watch.seconds.values()):.2f} s in all"
    )
    sizes = listed([str(size) for size in result["cluster_sizes"]])
    noise = f", and {counted(result['n_noise'], 'row')} of noise" if settings.noise else ""
    job.say(
        f"{counted(model.n_clusters_, 'cluster')}, of size{'s' * (model.n_clusters_ > 1)} "
        f"{sizes}{noise}"
    )
    if settings.merge == "graph":
        job.say(f"suggested counts, best first: {', '.join(map(str, model.suggested_counts_))}")
    if shown and shown.suits_the_summary and job.options["verbose"]:
        for line in shown.description(model, outcome.sizes, exemplars=False)._brief(_BRIEF):
            job.say(line)
    if "ari" in result:
        say(f"accuracy {result['accuracy']:.4f}, ARI {result['ari']:.4f}")
    if path := job.options["report"]:
        report = _report(job, settings, outcome) | result | {"seconds": watch.seconds}
        if wants_page(job.options):
            assert shown is not None
            write_page(
                path, report, settings, model, shown, shown.description(model, outcome.sizes)
            )
        else:
            write_json(path, report)


def _result(job: Job, outcome: Outcome) -> dict[str, Any]:
    model, support = outcome.model, outcome.model.cluster_support_
    return {
        "n_clusters": model.n_clusters_,
        "cluster_sizes": outcome.sizes[1:].tolist(),
        "n_noise": int(outcome.sizes[0]),
        "suggested_counts": model.suggested_counts_,
        "cluster_support": None
        if support is None
        else support.astype(np.float64).round(4).tolist(),
        "radius": job.in_input_units(model.radius_),
        "n_iter": model.n_iter_,
        "walk_lengths": model.walk_lengths_.tolist(),
        **outcome.scores,
    }


def _report(job: Job, settings: Settings, outcome: Outcome) -> dict[str, Any]:
    return {
        "format": "rwcluster report",
        "version": 1,
        "input": {
            "path": " ".join(job.sources),
            "rows": outcome.rows,
            "rows_clustered": outcome.model.shape[0],
            "columns": outcome.columns,
            **{name: job.options[name] for name in ("scale", "missing", "sample_weight", "truth")},
            "categories": list(job.options["categories"]),
        },
        "parameters": settings.parameters(),
        "seed": settings.random_state,
        "engine": outcome.model.engine_,
        **outcome.place,
        "ranks": job.team.size,
        **describe_machine(),
    }
