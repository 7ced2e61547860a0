"""``--plot``."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from .._model.results import Fitted
from .._settings import Settings
from .files import replacing
from .tables.features import Features

_KINDS = ("clusters", "trails", "lengths", "hierarchy", "b", "animation")
_STILLS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def parse_plots(options: dict[str, Any]) -> list[tuple[str, Path]]:
    """Return each picture's kind and file, or say now why it could not be drawn."""
    plots = []
    for text in options["plots"]:
        kind, marked, name = text.partition("=")
        if not marked:
            kind, name = "animation" if text.lower().endswith(".gif") else "clusters", text
        if kind not in _KINDS:
            raise ValueError(f"--plot {text}: the kinds are {', '.join(_KINDS)}.")
        suffixes = (".gif",) if kind == "animation" else _STILLS
        if Path(name).suffix.lower() not in suffixes:
            raise ValueError(f"--plot {text}: the file must end in {', '.join(suffixes)}.")
        if kind == "hierarchy" and options["merge"] == "none":
            raise ValueError(f"--plot {text}: --merge none builds no hierarchy.")
        plots.append((kind, Path(name)))
    if plots:
        from .. import plot  # noqa: F401  (it names the extra if Matplotlib is missing)
    return plots


def draw(kind: str, path: Path, settings: Settings, fitted: Fitted, features: Features) -> None:
    from matplotlib.figure import Figure

    from .. import RandomWalkClustering, plot, walk

    model = RandomWalkClustering(**settings.parameters())._adopt(fitted)
    figure = Figure(figsize=(7, 5), layout="constrained")
    ax, X, names = figure.add_subplot(), features.X, features.names
    parameters = model.get_params() | {"verbose": False}
    with warnings.catch_warnings(), replacing(path) as stream:
        warnings.simplefilter("ignore")  # the fit has given them already
        if kind == "lengths":
            plot.walk_lengths(model, ax=ax)
        elif kind == "hierarchy":
            plot.hierarchy(model, ax=ax)
        elif kind == "b":
            del parameters["n_neighbors"]
            plot.clusters_against_b(X, ax=ax, **parameters | {"n_clusters": None, "radius": None})
        elif kind == "clusters":
            plot.clusters(X, model.labels_, ax=ax)
        else:
            states = walk(X, sample_weight=features.weight, **parameters)
            drawn = (plot.trails if kind == "trails" else plot.animation)(
                X, states, model.labels_, ax=ax
            )
        if len(names) == 2 and kind in ("clusters", "trails", "animation"):
            ax.set(xlabel=names[0], ylabel=names[1])
        if kind != "animation":
            figure.savefig(stream, format=path.suffix[1:].lower(), dpi=150)
            return
        with TemporaryDirectory() as folder:  # Matplotlib saves an animation only by name
            drawn.save(Path(folder, "walk.gif"), writer="pillow", dpi=80)  # type: ignore[union-attr]
            stream.write(Path(folder, "walk.gif").read_bytes())
