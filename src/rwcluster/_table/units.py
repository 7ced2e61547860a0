"""The fill values and the scaling that a table's numbers get, as --missing and --scale ask."""

import numpy as np
from scipy import sparse

from .._arrays.typing import HostArray
from .encoding import Encoding, Scaling
from .features import Features, Selection


def measure_units(features: Features, selection: Selection) -> tuple[Encoding, list[str]]:
    """Also return notes for the summary."""
    X, missing, fill, notes = features.numbers, selection.missing, None, []
    if sparse.issparse(X):
        return Encoding(), []
    if missing in ("mean", "median", "nearest") and (gaps := np.isnan(X)).any():
        if (empty := gaps.all(axis=0)).any():
            named = len(features.names) == X.shape[1]
            which = (
                f"Column {features.names[empty.argmax()]!r}" if named else "A place in the lists"
            )
            raise ValueError(empty_column(which, missing))
        how = f"with their column's {missing}" if missing != "nearest" else "from similar rows"
        notes.append(f"filled {gaps.sum():,} gaps {how}")
    if missing in ("mean", "median"):  # also with no gaps, since a later file may have some
        fill = (np.nanmean if missing == "mean" else np.nanmedian)(X, axis=0)
        X = np.where(gaps, fill, X) if gaps.any() else X
    scaling = () if selection.scale == "none" else _scaling(X, selection.scale)
    degrees = selection.metric == "haversine"
    return Encoding(
        X.shape[1], tuple(features.names), fill=fill, scaling=scaling, degrees=degrees
    ), notes


def empty_column(which: str, missing: str) -> str:
    return (
        f"{which} has no values, so --missing {missing} has nothing to fill it with. Leave it out "
        "with --ignore."
    )


def _scaling(X: HostArray, scale: str) -> Scaling:
    """z-scores are taken of values between 0 and 1, so that no square overflows."""
    wide = X.astype(np.float64)
    low = np.nanmin(wide, axis=0)
    span = np.nanmax(wide, axis=0) - low
    to_unit = low, np.where(span > 0, span, 1)
    if scale == "minmax":
        return (to_unit,)
    wide = (wide - low) / to_unit[1]
    # Checkpoints know their data by its exact bits, which NumPy's two kinds of sum need not share.
    mean, deviation = (np.nanmean, np.nanstd) if np.isnan(wide).any() else (np.mean, np.std)
    return to_unit, (mean(wide, axis=0), np.where(span > 0, deviation(wide, axis=0), 1))
