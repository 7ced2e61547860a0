"""``--plot``."""

import warnings
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from scipy import sparse

from .._arrays.typing import HostArray
from .._model.interface import Fitted, Model
from .._model.local import LocalModel
from .._report.shown import Shown
from .._runtime.files import replacing
from .._settings import Settings

_KINDS = ("clusters", "trails", "lengths", "hierarchy", "b", "animation")
_STILLS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def parse_plots(texts: tuple[str, ...], settings: Settings) -> list[tuple[str, Path]]:
    """Return each picture's kind and file, or say now why it could not be drawn."""
    plots = []
    for text in texts:
        kind, marked, name = text.partition("=")
        if not marked:
            kind, name = "animation" if text.lower().endswith(".gif") else "clusters", text
        if kind not in _KINDS:
            raise ValueError(
                f"--plot {text}: the kinds are {', '.join(_KINDS)}. For a file with '=' in its "
                f"name, give --plot clusters={text}."
            )
        suffixes = (".gif",) if kind == "animation" else _STILLS
        if Path(name).suffix.lower() not in suffixes:
            raise ValueError(f"--plot {text}: the file must end in {', '.join(suffixes)}.")
        if kind == "hierarchy" and settings.merge is None:
            raise ValueError(f"--plot {text}: --merge none builds no hierarchy.")
        plots.append((kind, Path(name)))
    if plots:
        check_matplotlib()
    return plots


def check_matplotlib() -> None:
    from .. import plot  # noqa: F401  (it names the extra if Matplotlib is missing)


def check_drawable(plots: list[tuple[str, Path]], X: Any, metric: object) -> None:
    """Refuse a picture of rows that have no place, before the fit takes its time."""
    for kind, path in plots:
        if kind in ("trails", "animation") and (sparse.issparse(X) or metric == "precomputed"):
            raise ValueError(
                f"--plot {kind}={path} needs coordinates, which sparse rows and precomputed "
                f"distances lack. --plot FILE works without them."
            )


def draw(
    kind: str,
    path: Path,
    settings: Settings,
    fitted: Fitted[Model],
    shown: Shown,
    weight: HostArray | None,
) -> None:
    from .._report.drawing.fitted import as_bytes

    figure, drawn = picture(kind, settings, fitted, shown, weight)
    with replacing(path) as stream:
        if kind != "animation":
            stream.write(as_bytes(figure, path.suffix[1:].lower(), 150))
            return
        with TemporaryDirectory() as folder:  # Matplotlib saves an animation only by name
            drawn.save(Path(folder, "walk.gif"), writer="pillow", dpi=80)
            stream.write(Path(folder, "walk.gif").read_bytes())


def picture(
    kind: str,
    settings: Settings,
    fitted: Fitted[Model],
    shown: Shown,
    weight: HostArray | None = None,
) -> tuple[Any, Any]:
    """Return a figure, and what was drawn on it."""
    from .. import RandomWalkClustering, plot, walk
    from .._report.drawing.fitted import Sight, new_axes
    from .._report.drawing.scatter import draw_animation, draw_trails

    model = RandomWalkClustering(**settings.parameters())._adopt(fitted)
    ax, X, sight = new_axes(), shown.X, Sight.of(shown.schema, settings.metric)
    figure, view, seen = ax.figure, sight.view, sight.seen
    parameters = model.get_params() | {"verbose": False, "scale": None, "column_weights": None}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the fit has given them already
        if kind == "lengths":
            return figure, plot.walk_lengths(model, ax=ax)
        if kind == "hierarchy":
            return figure, plot.hierarchy(model, ax=ax)
        if kind == "b":
            del parameters["n_neighbors"]
            parameters |= {"n_clusters": None, "radius": None}
            return figure, plot.clusters_against_b(X, sample_weight=weight, ax=ax, **parameters)
        if kind == "clusters":
            layout = model.layout if isinstance(fitted.model, LocalModel) else None
            drawn = X if shown.has_coordinates else None
            return figure, sight.draw(drawn, shown.labels, layout, ax)
        steps = walk(X, sample_weight=weight, **parameters)
        states = (replace(state, positions=seen(state.positions)) for state in steps)
        moving = draw_trails if kind == "trails" else draw_animation
        return figure, moving(seen(X), states, shown.labels, view, ax)
