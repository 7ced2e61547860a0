"""The colour of each cluster, which is the same in every picture."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgba_array

from ..._arrays.backend import to_host
from ..._arrays.typing import Array, HostArray

_NOISE = "#bfbfbf"
_PALETTE = [
    *map(to_hex, colormaps["tab20"](np.r_[0:14:2, 16, 18, 1:14:2, 17, 19])),  # without its greys
    *map(to_hex, colormaps["tab20b"](np.r_[0:20:4, 2:20:4, 1:20:4, 3:20:4])),  # a hue at a time
]


def colour_of(label: int) -> str:
    """Return a cluster's colour as ``#rrggbb``. That of noise, -1, is grey."""
    return _NOISE if label < 0 else _PALETTE[label % len(_PALETTE)]


@dataclass(frozen=True)
class Classes:
    """The distinct labels but for noise, in order."""

    of_row: HostArray  # an index into the other fields, or -1 for noise
    names: HostArray
    sizes: HostArray
    colours: HostArray  # RGBA, with that of noise last, so that -1 finds it

    @classmethod
    def of(cls, labels: Array) -> "Classes":
        values = np.asarray(to_host(labels)).ravel()
        if values.dtype.kind == "U" and not isinstance(labels, np.ndarray):
            values = np.asarray(labels, object).ravel()  # or NaN and -1 among text become text
        if values.dtype == object:
            values, noise = _of_one_type(values)
        else:
            noise = (values == -1) | (values != values)
        names, index, sizes = np.unique(values[~noise], return_inverse=True, return_counts=True)
        of_row = np.full(len(values), -1)
        of_row[~noise] = index
        numbers = np.arange(len(names))
        if names.dtype.kind in "biuf" and _are_counts(names):
            numbers = names.astype(np.int64)
            names = numbers if names.dtype.kind == "f" else names
        colours = to_rgba_array([*_PALETTE, _NOISE])[np.r_[numbers % len(_PALETTE), -1]]
        return cls(of_row, names, sizes, colours)

    def largest(self, most: int) -> HostArray:
        return np.argsort(-self.sizes, kind="stable")[:most]


def _are_counts(values: HostArray) -> bool:
    wide = values.astype(np.float64)
    return bool(np.all((wide >= 0) & (wide < 2.0**63) & (wide == wide.round())))


def _of_one_type(values: HostArray) -> tuple[HostArray, HostArray]:
    """Return objects as numbers or as text, which can be sorted, and a mask of the noise."""
    text = values.astype(str)
    # pandas' own missing values refuse to be compared, so all are known by how they print.
    noise = np.isin(text, ["-1", "-1.0", "None", "nan", "<NA>", "NaT"])
    noise[noise] = [not isinstance(value, str) for value in values[noise]]
    if all(isinstance(value, Real) for value in values[~noise]):
        return np.array(np.where(noise, False, values).tolist()), noise
    return text, noise
