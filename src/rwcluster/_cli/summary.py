"""What ``rwcluster fit`` says of its result: the summary, and the report."""

import time
from typing import Any, NamedTuple

import numpy as np

from .._io.destinations import write_json
from .._io.output import Tally
from .._model.interface import Fitted, Model
from .._model.local import LocalModel
from .._report.page import Page
from .._report.scaling import ColumnScaling
from .._report.shown import Shown
from .._resources.environment import describe_machine
from .._settings import Settings
from .._words import counted, listed
from .arguments import FitOptions
from .jobs.job import Job
from .messages import show
from .pictures import picture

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
    scaling: ColumnScaling | None  # if it `shows_scaling`


def shows_scaling(settings: Settings) -> bool:
    return settings.scale == "auto" or bool(settings.column_weights)


def announce(
    job: Job, options: FitOptions, settings: Settings, outcome: Outcome, shown: Shown | None
) -> None:
    """Show the summary, and write the report if one is wanted."""
    model, result = outcome.fitted, _result(job, outcome)
    if (scaling := outcome.scaling) is not None:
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
        for line in shown.description(shown.source(False), model, counts, brief=True)._brief(
            _BRIEF
        ):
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
    _page(report, settings, model, shown, counts, scaling).write(options.report)


def _page(
    report: dict[str, Any],
    settings: Settings,
    fitted: Fitted[Model],
    shown: Shown,
    sizes: list[int],
    scaling: ColumnScaling | None,
) -> Page:
    from .._report.drawing.fitted import as_bytes

    given, model, source = report["input"], fitted.model, shown.source(True)
    has_tree = isinstance(model, LocalModel) and settings.merge and fitted.shape[0] > 1
    kinds = ["clusters"] + ["hierarchy"] * bool(has_tree)
    levels = {n: model.cut(n, shown.labels) if has_tree else None for n in fitted.levels}
    ran = {name: report[name] for name in ("engine", "device", "threads", "radius", "n_iter")}
    ran["seconds"] = round(sum(report["seconds"].values()), 2)
    return Page(
        f"{counted(fitted.n_clusters_, 'cluster')} in {given['path']:.200}",
        _overview(report, shown),
        source,
        shown.description(source, fitted, sizes),
        levels,
        {kind: as_bytes(picture(kind, settings, fitted, shown)[0], "png", 130) for kind in kinds},
        scaling,
        {
            "parameter": report["parameters"] | {"missing": given["missing"]},
            "input and run": given | ran | report["versions"],
        },
    )


def _overview(report: dict[str, Any], shown: Shown) -> str:
    given = report["input"]
    columns = f" on {listed(given['columns'])}" if shown.has_coordinates else ""
    lines = [f"Clustered {counted(given['rows_clustered'], 'row')}{columns}."]
    if left := given["rows"] - given["rows_clustered"]:
        lines.append(f"Left out {counted(left, 'row')} with gaps or totals.")
    if report["n_noise"]:
        lines.append(f"Marked {counted(report['n_noise'], 'row')} as noise.")
    if len(shown.labels) < given["rows_clustered"]:
        lines.append(
            f"The picture and the typical values are from {len(shown.labels):,} random rows."
        )
    if "ari" in report:
        lines.append(
            f"Against {given['truth']}, the accuracy is {report['accuracy']:.3f} and the adjusted "
            f"Rand index {report['ari']:.3f}."
        )
    return " ".join([*lines, "Rows are counted from 1."])


def _result(job: Job, outcome: Outcome) -> dict[str, Any]:
    model, support, sizes = outcome.fitted, outcome.fitted.cluster_support_, outcome.tally.sizes
    return {
        "n_clusters": model.n_clusters_,
        "cluster_sizes": [sizes[label] for label in range(model.n_clusters_)],
        "n_noise": sizes[-1],
        "suggested_counts": model.suggested_counts_,
        "levels": model.levels,
        **({"cluster_names": model.model.names()} if job.options.selection.known else {}),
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
                for name in ("scale", "missing", "sample_weight", "truth", "known")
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
