"""The speed suite's tables and scaling plot."""

import re

from matplotlib.figure import Figure

from rwcluster._arrays.backend import Backend
from rwcluster._resources.environment import describe_device

from .output import publish, result_path, table

US, MILLION, LESS = "rwcluster", "1,000,000 x 2", "100,000 x 2"
ARRAY, MPI, TEN = "array engine in 500MB", "MPI ranks, 300,000 x 2", "ten steps, 4,000 x 2"
THREADS = "threads, 1,000,000 x 2"
ROUGH, TEXT, FASHION = "rwcluster, approximate", "10,000 x 384", "70,000 x 784"
WIDE, CUML = "1,000,000 x 384", "cuML HDBSCAN"
RATIOS = [  # what is compared, with what, by which measure, and the aim
    (("1,000 x 2", US), ("1,000 x 2", "scikit-learn HDBSCAN"), "seconds", "at most 1"),
    (("10,000 x 2", US), ("10,000 x 2", "Genie"), "seconds", "at most 3"),
    ((LESS, US), (LESS, "Genie"), "seconds", "at most 0.8"),
    ((TEXT, US), (TEXT, "matrix product"), "seconds", "at most 3"),
    ((FASHION, US), (FASHION, "matrix product"), "seconds", "at most 1.5"),
    ((FASHION, US), (FASHION, "EVoC"), "seconds", "at most 1"),
    ((FASHION, ROUGH), (FASHION, "EVoC"), "seconds", "at most 0.7"),
    ((WIDE, ROUGH), (WIDE, "EVoC"), "seconds", "at most 1"),
    ((WIDE, ROUGH), ("100,000 x 384", ROUGH), "seconds", "at most 12"),
    *(
        ((f"1,000,000 x {width}", ROUGH), (f"100,000 x {width}", ROUGH), "seconds", "at most 12")
        for width in (10, 30)
    ),
    ((MILLION, US), (MILLION, "Genie"), "seconds", "at most 1"),
    (("100,000 x 10", US), ("100,000 x 10", "Genie"), "seconds", "at most 0.5"),
    (("20,000 x 64", US), ("20,000 x 64", "Genie"), "seconds", "at most 0.5"),
    ((MILLION, US), (LESS, US), "seconds", "at most 14"),
    ((MILLION, US), (LESS, US), "bytes", "at most 11"),
    ((MILLION, "rwcluster, RW2"), (MILLION, US), "seconds", "at most 2"),
    ((THREADS, "one"), (THREADS, "two"), "seconds", "at least 1.7"),
    ((LESS, ARRAY), ("10,000 x 2", ARRAY), "seconds", "at most 25"),
    ((TEN, "dense"), (TEN, "compiled"), "seconds", "at least 50"),
    ((MPI, "one"), (MPI, "two"), "seconds", "at least 1.5"),
    ((MILLION, US), (MILLION, "cupy compiled"), "seconds", "at least 20"),
]


def _row(case, method, record, peer):
    def cell(key, form, unit=1):
        return format(record[key] / unit, form) if key in record else ""

    ratio = f"{record['seconds'] / peer['seconds']:.2f}" if peer else ""
    score = cell("ari", ".3f") or cell("variance explained", ".1%")
    memory = cell("bytes", ".0f", 1e6), cell("device bytes", ".0f", 1e6)
    return [case, method, cell("seconds", ".3g"), ratio, *memory, score]


def write(results, skipped):
    header = ["case", "method", "seconds", "to Genie", "peak MB", "device MB", "score"]
    rows = [
        _row(case, method, record, methods.get("Genie"))
        for case, methods in results.items()
        for method, record in sorted(methods.items())
    ]
    ratios = []
    for first, second, key, aim in RATIOS:
        a, b = (results.get(case, {}).get(method, {}).get(key) for case, method in (first, second))
        found = f"{a / b:.2f}" if a and b else "not run"
        ratios.append([": ".join(first), ": ".join(second), key, found, aim])
    text = table(header, rows) + "\n" + table(["this", "over this", "in", "ratio", "aim"], ratios)
    text += "".join(f"\nSkipped: {reason}\n" for reason in skipped)
    publish("speed", text + _beside_cuml(results), results)
    _plot_scaling(results)


def _beside_cuml(results):
    def cells(record):
        return [f"{record['seconds']:.3g}", f"{record['ari']:.3f}"] if record else ["not run", ""]

    rows = [
        [case, *cells(methods["cupy compiled"]), *cells(methods.get(CUML)), *cells(methods.get(US))]
        for case, methods in results.items()
        if "cupy compiled" in methods
    ]
    if not rows:
        return ""
    header = ["data", "rwcluster, s", "ARI", f"{CUML}, s", "ARI", "rwcluster on the CPU, s", "ARI"]
    return f"\n{describe_device(Backend.named('cupy'))}\n\n{table(header, rows)}"


def _plot_scaling(results):
    cases = [case for case in results if re.fullmatch(r"[\d,]+ x 2", case)]
    sizes = dict(sorted((int(case.split()[0].replace(",", "")), results[case]) for case in cases))
    engines = sorted({name for run in sizes.values() for name in run if name.endswith(" engine")})
    peers = US, "Genie", "fast_hdbscan", "scikit-learn HDBSCAN", CUML
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    figure.suptitle("A whole fit of ten Gaussian blobs in two dimensions")
    for ax, methods in zip(figure.subplots(1, 2, sharey=True), (peers, engines), strict=True):
        for method in methods:
            found = {rows: run[method]["seconds"] for rows, run in sizes.items() if method in run}
            if found:
                ax.loglog(list(found), list(found.values()), "o-", label=method)
        if ax.lines:  # a selection of cases may hold none of these
            ax.set(xlabel="rows", ylabel="seconds")
            ax.legend(frameon=False)
    figure.savefig(result_path("scaling.png"), dpi=100)
