"""What ``rwcluster fit`` says of its result: the summary, and the report."""

import time
from typing import Any, NamedTuple

import numpy as np

from .._io.destinations import write_json
from .._io.output import Tally
from .._model.interface import Fitted, Model
from .._report.page import write_page
from .._report.scaling import describe_scaling
from .._report.shown import Shown
from .._resources.environment import describe_machine
from .._settings import Settings
from .._words import counted, listed
from .arguments import FitOptions
from .jobs.job import Job
from .messages import show
from .pictures import as_bytes, picture

_BRIEF = 10  # clusters that the summary describes
_COLUMNS = 30  # and columns


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._last = time.perf_counter()

    def lap(self, name: str) -> None:
        now = time.perf_counter()
        self.seconds[name], self._last = round(now - self._last, 4), now


class Outcome(NamedTuple):
    fitted: Fitted[Model]
    tally: Tally
    place: dict[str, Any]  # where it ran
    seconds: dict[str, float]


def announce(
    job: Job, options: FitOptions, settings: Settings, outcome: Outcome, shown: Shown | None
) -> None:
    """Show the summary, and write the report if one is wanted."""
    model, result = outcome.fitted, _result(job, outcome)
    scaling = None
    if not job.options.on_workers and (settings.scale == "auto" or settings.column_weights):
        scaling = describe_scaling(model.model.local("the summary"))
        for line in (lines := str(scaling).splitlines())[: _COLUMNS + 1]:
            job.note(f"  {line}")
        if len(lines) > _COLUMNS + 1:
            job.note(f"  and {counted(len(lines) - _COLUMNS - 1, 'more column')}")
    seed = f", seed {settings.random_state}" if settings.method == "rw2" else ""
    job.note(
        f"{settings.method}{seed}: {counted(model.n_iter_, 'step')} at radius "
        f"{result['radius']:.4g} on the {model.engine_} engine, "
        f"{sum(outcome.seconds.values()):.2f} s in all"
    )
    sizes = listed([str(size) for size in result["cluster_sizes"]])
    noise = f", and {counted(result['n_noise'], 'row')} of noise" if settings.noise else ""
    job.note(
        f"{counted(model.n_clusters_, 'cluster')}, of size{'s' * (model.n_clusters_ > 1)} "
        f"{sizes}{noise}"
    )
    if settings.merge == "graph":
        job.note(f"suggested counts, best first: {', '.join(map(str, model.suggested_counts_))}")
    counts = [*result["cluster_sizes"], result["n_noise"]]
    if shown and shown.suits_the_summary and job.options.verbose:
        for line in shown.description(model, counts, exemplars=False)._brief(_BRIEF):
            job.note(line)
    if "ari" in result:
        show(f"accuracy {result['accuracy']:.4f}, ARI {result['ari']:.4f}")
    if options.report is None:
        return
    report = _report(job, settings, outcome) | result | {"seconds": outcome.seconds}
    report |= {"scaling": list(scaling)} if scaling else {}
    if not (shown and options.wants_page):
        write_json(options.report, report)
        return
    has_tree = not job.options.on_workers and settings.merge and model.shape[0] > 1
    kinds = ["clusters"] * shown.has_coordinates + ["hierarchy"] * bool(has_tree)
    images = {
        kind: as_bytes(picture(kind, settings, model, shown)[0], "png", 130) for kind in kinds
    }
    write_page(options.report, report, shown, shown.description(model, counts), images, scaling)


def _result(job: Job, outcome: Outcome) -> dict[str, Any]:
    model, support, sizes = outcome.fitted, outcome.fitted.cluster_support_, outcome.tally.sizes
    return {
        "n_clusters": model.n_clusters_,
        "cluster_sizes": [sizes[label] for label in range(model.n_clusters_)],
        "n_noise": sizes[-1],
        "suggested_counts": model.suggested_counts_,
        "cluster_support": None
        if support is None
        else support.astype(np.float64).round(4).tolist(),
        "radius": job.in_input_units(model.radius_),
        "n_iter": model.n_iter_,
        "walk_lengths": model.walk_lengths_.tolist(),
        **outcome.tally.scores(),
    }


def _report(job: Job, settings: Settings, outcome: Outcome) -> dict[str, Any]:
    selection = job.options.selection
    return {
        "format": "rwcluster report",
        "version": 1,
        "input": {
            "path": " ".join(job.options.sources),
            "rows": outcome.tally.rows,
            "rows_clustered": outcome.fitted.shape[0],
            "columns": outcome.fitted.model.schema.all_names,
            **{
                name: getattr(selection, name)
                for name in ("scale", "missing", "sample_weight", "truth")
            },
            "categories": list(selection.categories),
        },
        "parameters": settings.parameters(),
        "seed": settings.random_state,
        "engine": outcome.fitted.engine_,
        **outcome.place,
        "ranks": job.team.size,
        **describe_machine(),
    }
