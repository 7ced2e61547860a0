"""Learning the encoding of ``scale="auto"`` from a sample of the rows."""

import numpy as np

from ..._arrays.backend import Backend, to_host
from ..._arrays.basics import namespace, take
from ..._arrays.precision import widest
from ..._arrays.typing import Array, HostArray
from ..._runtime.threads import library_threads
from .blur import noise_for, step_widths
from .discrete import relevance, shared_components
from .mapping import Mapping
from .mixture import discriminant_map
from .stretch import Stretch

SAMPLE = 3000  # rows


def draw_sample(
    X: Array, levels: list[HostArray], weight: HostArray | None
) -> tuple[HostArray, HostArray]:
    """Return rows to learn from, and an order for the columns of X and then the categories.

    Both follow from the values alone, so the order of rows and columns makes no difference. The
    rows are evenly spaced, by weight, along a projection whose factors are hashes of the columns.
    """
    xp, put = namespace(X), Backend.of(X).put
    columns = [*(X[:, place] for place in range(X.shape[1])), *map(put, levels)]
    key = xp.ones(X.shape[0], dtype=widest(X), device=X.device)
    share = 1 / X.shape[0] if weight is None else put(weight / weight.sum())
    for _ in range(2):  # the second round tells apart columns that hold the same values
        before, key, factors = key * share, xp.zeros_like(key), []
        for column in columns:
            values = xp.astype(column, key.dtype)
            values = xp.where(xp.isnan(values), 0.0, xp.asinh(values) + 0.1)
            factors.append(1 + float(f"{float(xp.sum(values * before)):.7g}") * 7919.1234567 % 1)
            key = key + factors[-1] * values
    order = to_host(xp.argsort(key))
    passed = np.arange(1.0, len(order) + 1) if weight is None else np.cumsum(weight[order])
    count = min(SAMPLE, max(round(passed[-1]), np.count_nonzero(np.diff(passed, prepend=0))))
    chosen = np.searchsorted(passed, (np.arange(count) + 0.5) * passed[-1] / count)
    return order[chosen], np.argsort(factors, kind="stable")


def sample_of(X: Array, rows: HostArray) -> HostArray:
    return to_host(take(X, Backend.of(X).put(rows))).astype(np.float64)


def learn_mapping(
    stretch: Stretch,
    z: HostArray,
    codes: list[HostArray],
    order: HostArray,
    factors: HostArray,
) -> Mapping:
    """Learn from a sample's z, of shape (rows, width), and each category's one-hot `codes`.

    `order` and `factors` have an entry for each column of z, and then one for each category.
    """
    width, means = z.shape[1], [code.mean(axis=0) for code in codes]
    blocks = [*z.T[..., None], *(code - mean for code, mean in zip(codes, means, strict=True))]
    distinct = np.array([len(np.unique(block, axis=0)) for block in blocks])
    is_discrete = (distinct == 2) | (np.arange(len(blocks)) >= width)
    used = [place for place in order if factors[place] and distinct[place] > 1]
    smooth, discrete = ([place for place in used if is_discrete[place] == k] for k in (False, True))
    with library_threads(1):
        core, loadings, blur, stepped = _learn_core(z, blocks, smooth, discrete, stretch)
        # Each column's effect on the coordinates, with shape (its block's width, coordinates).
        effects = [np.zeros((block.shape[1], core.shape[1])) for block in blocks]
        for place, row in zip(smooth, core, strict=False):
            effects[place] = row[None]
        for place, own in zip(discrete, loadings, strict=True):
            effects[place] = own @ core[len(smooth) :]
        effects = _weighted(effects, blocks, factors, order)
        points = np.hstack(blocks) @ np.vstack(effects)
        core = np.pad(core, [(0, 0), (0, points.shape[1] - core.shape[1])])
        inverse = np.linalg.lstsq(points, z, rcond=1e-6)[0]
        exact = np.linalg.pinv(
            np.vstack([*(effects[place] for place in smooth), core[len(smooth) :]])
        )
        inverse[:, smooth] = exact[:, : len(smooth)]
    variance = np.array(list(map(_variance, blocks, effects)))
    tables = (np.eye(len(m) + 1, len(m)) - np.outer([*m * 0 + 1, 0], m) for m in means)
    return Mapping(
        stretch,
        np.reshape(effects[:width], (width, points.shape[1])),
        tuple(table @ effect for table, effect in zip(tables, effects[width:], strict=True)),
        inverse,
        is_discrete[:width],
        stepped,
        (blur[:, None] * core)[blur > 0],
        variance / (variance.sum() or 1),
    )


def _learn_core(
    z: HostArray, blocks: list[HostArray], smooth: list[int], discrete: list[int], stretch: Stretch
) -> tuple[HostArray, list[HostArray], HostArray, HostArray]:
    """Return the map from the smooth columns and the shared components to coordinates.

    Also return each discrete column's loadings, the deviation of the Gaussian noise for each
    of the map's rows, and the stepped columns.
    """
    random, numbers = np.random.default_rng(0), z[:, smooth]
    own = [blocks[place] - blocks[place].mean(axis=0) for place in discrete]
    loadings, blur = shared_components(own, numbers - numbers.mean(axis=0))
    scores = np.hstack([numbers[:, :0], *own]) @ loadings
    widths = np.reshape(list(map(step_widths, numbers.T)), numbers.T.shape).T
    kept = np.r_[relevance(numbers, scores), np.ones(len(blur))]
    features = np.hstack(
        [numbers + noise_for(widths, random), random.normal(scores, blur, scores.shape)]
    )
    # Noise takes the place of what is faded, or else the mixture would bring that back.
    features = random.normal(features * kept, np.sqrt(1 - kept**2) * kept.max(initial=0))
    outlying = ((z < stretch.low) | (z > stretch.high))[:, smooth].any(axis=1)
    features = features[~outlying] if outlying.mean() < 0.5 else features
    core = kept[:, None] * discriminant_map(features) if features.shape[1] else np.zeros((0, 1))
    ends = np.cumsum([block.shape[1] for block in own], dtype=int)
    stepped = np.array(smooth, np.int64)[widths.any(axis=0)]
    return (
        core,
        np.split(loadings, ends)[:-1],
        np.r_[np.sqrt(1 - kept[: len(smooth)] ** 2), blur],
        stepped,
    )


def _variance(block: HostArray, effect: HostArray) -> float:
    """Return the variance that one column alone gives the coordinates."""
    return float(np.vdot(np.atleast_2d(np.cov(block.T, bias=True)) @ effect, effect))


def _weighted(
    effects: list[HostArray], blocks: list[HostArray], factors: HostArray, order: HostArray
) -> list[HostArray]:
    """Apply the user's factors. One above 1 adds coordinates that hold its column alone.

    Multiplying would not do there, since a column that was found to say nothing has no effect.
    """
    variance = np.array(list(map(_variance, blocks, effects)))
    typical = (variance @ variance) / variance.sum() if variance.any() else 1.0
    effects = [effect * min(factor, 1) for effect, factor in zip(effects, factors, strict=True)]
    for place in (place for place in order if factors[place] > 1):
        own = np.eye(blocks[place].shape[1])
        wanted = (factors[place] ** 2 - 1) * max(variance[place], typical)
        own *= np.sqrt(wanted / (_variance(blocks[place], own) or np.inf))
        added = (own if i == place else np.zeros((len(e), len(own))) for i, e in enumerate(effects))
        effects = list(map(np.hstack, zip(effects, added, strict=True)))
    return effects
