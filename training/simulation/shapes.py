"""Curves, rings, solid shapes and surfaces, sampled at random or at even steps."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from .mixtures import blob
from .sample import Random, Rows, Sample, between, directions, group_sizes, one_of, rotation


def _circle(turns: Rows) -> Rows:
    return np.c_[np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)]


def _along(rng: Random, path: Rows, rows: int, even: bool, by_length: bool = True) -> Rows:
    """Draw rows on a polyline."""
    steps = np.linalg.norm(np.diff(path, axis=0), axis=1)
    passed = np.r_[0, np.cumsum(steps if by_length else np.ones(len(steps)))]
    at = passed[-1] * ((np.arange(rows) + 0.5) / rows if even else rng.random(rows))
    return np.column_stack([np.interp(at, passed, column) for column in path.T])


def _length(path: Rows) -> float:
    return float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum())


def _traced(rng: Random, paths: list[Rows], rows: int, gap: float) -> Sample:
    """Draw rows along paths that run `gap` apart, densely enough to tell them from each other."""
    even, by_length = rng.random() < 0.35, rng.random() < 0.7
    lengths = np.array([_length(path) for path in paths])
    share = one_of(rng, lengths, np.ones(len(paths)), lengths * rng.lognormal(0, 0.5, len(paths)))
    fewest = lengths / gap * (rng.uniform(1.8, 5) if even else rng.uniform(8, 14))
    sizes = np.maximum(rows * share / share.sum(), np.maximum(fewest, 15)).astype(int)
    if even and rng.random() < 0.6:
        sizes = np.maximum(fewest, 15).astype(int)
    blur = gap * one_of(rng, between(rng, 0.003, 0.05), rng.uniform(0.05, 0.2))
    if even and sizes.sum() < 2 * fewest.sum():
        blur = gap * between(rng, 0.001, 0.05)
    flat, groups = rng.random() < 0.3, []
    for path, size in zip(paths, sizes, strict=True):
        X = _along(rng, path, size, even, by_length)
        groups.append(X + blur * blob(rng, size, X.shape[1], "ball" if flat else "normal"))
    return Sample.of(groups)


def curves(rng: Random, rows: int, count: int) -> Sample:
    """Rings, spirals, stripes, moons or linked hoops."""
    t, count = np.linspace(0, 1, 300), min(count, one_of(rng, 2, 3, 4, 7))
    form = one_of(rng, "rings", "spirals", "spirals", "stripes", "stripes", "moons", "hoops")
    if form == "rings":
        inner, arc = one_of(rng, 0.05, rng.uniform(0.5, 3)), one_of(rng, 1, 1, rng.uniform(0.4, 1))
        paths = [(inner + i) * _circle(arc * t) for i in range(count)]
    elif form == "spirals":
        turns = rng.uniform(0.3, 0.6) + t * rng.uniform(0.6, 3)
        paths = [count * turns[:, None] * _circle(turns + i / count) for i in range(count)]
    elif form == "stripes":
        x = t * between(rng, 3, 30)
        wave = one_of(rng, 0 * x, np.sin(x), np.arcsin(np.sin(x))) * rng.uniform(0.2, 1)
        paths = [np.c_[x, wave + 1.2 * i][rng.integers(40) :] for i in range(count)]
    elif form == "moons":
        paths = [
            2 * _circle(t / 2) * [1, (-1) ** i] + [2 * i + 1.2 * (i // 2), i % 2]
            for i in range(count)
        ]
    else:
        hoop = np.c_[_circle(t), 0 * t]
        paths = [hoop[:, [0, 1 + i % 2, 2 - i % 2]] + [1.3 * i, 0, 0] for i in range(count)]
        return _traced(rng, paths, rows, 0.65)
    return _traced(rng, paths, rows, 1.0)


def _branched(rng: Random, x: Rows, y: Rows, rows: int) -> Rows:
    """Say which points are in a comb, ladder or block letter: a spine, and bars across it."""
    bars = rng.integers(2, 3 + min(5, int(np.sqrt(rows) / 12)))
    width, spine = rng.uniform(0.3, 0.6), rng.uniform(0.3, 0.6) * 2 / np.sqrt(bars)
    place = one_of(rng, [-1 + spine / 2], [-1 + spine / 2], [0], [-1 + spine / 2, 1 - spine / 2])
    across = ((y + 1) / 2 * (bars - 1 + width)) % 1 < width
    return across | (np.abs(x[:, None] - place).min(axis=1) < spine / 2)


def _solid(rng: Random, rows: int, even: bool) -> Rows:
    """Fill a box, ellipse, ring, triangle, cross or letter, with one row for each unit of area."""
    side = int(np.sqrt((1.8 if even else 6) * rows)) + 3
    X = (np.indices((side, side)).reshape(2, -1).T / (side - 1) - 0.5) * 2
    X = (
        X + rng.normal(0, between(rng, 0.01, 0.4) / side, X.shape)
        if even
        else rng.uniform(-1, 1, X.shape)
    )
    (x, y), radius = X.T, np.linalg.norm(X, axis=1)
    arm, box = rng.uniform(0.2, 0.5), np.abs(x) < between(rng, 0.17, 1)
    ring = (radius < 1) & (radius > rng.uniform(0.4, 0.8))
    inside = one_of(
        rng,
        box,
        box,
        radius < 1,
        np.hypot(x / rng.uniform(0.3, 1), y) < 1,
        ring,
        ring & (x > -rng.random()),
        x > y,
        np.minimum(x, y) < 2 * arm - 1,
        np.minimum(abs(x), abs(y)) < arm,
        *[_branched(rng, x, y, rows)] * 4,
    )
    X, area = X[inside], 4 * inside.mean()
    X = X if even else X[:rows]
    return X * np.sqrt(len(X) / area)


def _stroke(rng: Random, rows: int, even: bool) -> Rows:
    """Draw a bent band with about one row for each unit of area."""
    heading = np.cumsum(rng.normal(rng.normal(0, 0.1), one_of(rng, 0.01, 0.1, 0.15), 6))
    corners = np.cumsum(_circle(heading), axis=0)
    path = CubicSpline(np.arange(6), corners)(np.linspace(0, 5, 100))
    width = between(rng, 0.3, max(0.5, np.sqrt(rows) / 4))
    X = _along(rng, path * rows / max(width, 1) / _length(path), rows, even or width < 2)
    return X + width / 3.5 * blob(rng, rows, 2, one_of(rng, "normal", "ball"))


def _slide_together(rng: Random, groups: list[Rows], gaps: Rows) -> list[Rows]:
    """Move each group in toward the earlier ones, until its rows come within a gap of theirs."""
    placed = [groups[0] - groups[0].mean(axis=0)]
    for group, gap in zip(groups[1:], gaps, strict=False):
        scene, line = np.vstack(placed), directions(rng, group.shape[1])
        tree, group = KDTree(scene), group - group.mean(axis=0)
        group = group + one_of(rng, *placed).mean(axis=0)
        group = group + line * ((scene @ line).max() - (group @ line).min() + 2 * gap)
        for _ in range(12):
            distance = tree.query(group[:: 1 + len(group) // 2000])[0].min()
            group = group - line * max(distance - gap, 0)
        placed.append(group)
    return placed


def scene(rng: Random, rows: int, count: int) -> Sample:
    """Unlike shapes, a few spacings from each other."""
    even, contrast, groups = rng.random() < 0.25, one_of(rng, 0, 0.2, 0.5), []
    for size in group_sizes(rng, rows, min(count, 10), 30):
        gaussian = blob(rng, size, 2, "normal") * np.sqrt(size / 12) * rng.lognormal(0, 0.25, 2)
        X = one_of(rng, *[_solid(rng, size, even)] * 3, *[_stroke(rng, size, even)] * 2, gaussian)
        groups.append(X @ rotation(rng, 2) * rng.lognormal(0, contrast))
    least = between(rng, 1.3, 5) * max(1, rows / 3000) ** 0.3
    return Sample.of(_slide_together(rng, groups, least * between(rng, 1, 2.5, count)))


def _arc(rng: Random) -> Rows:
    """Return a polyline of length 1: a piece of a circle or a parabola, or a straight one."""
    t = np.linspace(-1, 1, 200)
    path = one_of(rng, _circle(t * rng.uniform(0.05, 0.35)), np.c_[t, between(rng, 0.1, 3) * t**2])
    return path / _length(path)


def nestled(rng: Random, rows: int, count: int) -> Sample:
    """Blurred arcs and blobs, whose fringes meet. An arc may be densest in its middle."""
    count, rows = min(count, one_of(rng, 2, 2, 3, 5)), min(rows, 20_000)
    blur, form, mirrored = between(rng, 0.008, 0.035), _arc(rng), rng.random() < 0.5
    paths = [
        one_of(rng, form, form, _arc(rng), _arc(rng), np.zeros((200, 2))) @ rotation(rng, 2)
        for _ in range(count)
    ]
    paths = _slide_together(rng, paths, blur * rng.uniform(3.3, 6, count))
    if mirrored and count > 1:  # two that hook into each other
        for _ in range(200):
            other = form.mean(axis=0) - form + form[rng.integers(200)] + rng.normal(0, 0.15, 2)
            if 3 < KDTree(form).query(other)[0].min() / blur < 6:
                paths = [form, other]
                break
    shape, groups = one_of(rng, 1, 1, rng.uniform(1, 3)), []
    for path, size in zip(paths, group_sizes(rng, rows, len(paths), int(3 / blur)), strict=True):
        at = 199 * rng.beta(shape, shape, size)
        X = np.column_stack([np.interp(at, np.arange(200), column) for column in path.T])
        groups.append(rng.normal(X, blur))
    return Sample.of(groups)


def touching(rng: Random, rows: int, count: int) -> Sample:
    """Discs and diamonds of even density that meet in a point, or overlap a little."""
    count, even, order = min(count, 6), rng.random() < 0.3, one_of(rng, 1, 2, 2)
    radius = rng.lognormal(0, one_of(rng, 0, 0.25), count)
    centres = np.cumsum(np.r_[0, radius[1:] + radius[:-1]] * rng.uniform(0.97, 1.05))
    side, groups = int(np.sqrt(2 * max(rows / count, 150))), []
    for centre, size in zip(centres, radius, strict=True):
        X = np.indices((side, side)).reshape(2, -1).T * 2 / (side - 1) - 1
        X = rng.normal(X, 0.2 / side) if even else rng.uniform(-1, 1, X.shape)
        groups.append(size * X[np.linalg.norm(X, order, axis=1) < 1] + [centre, 0])
    return Sample.of(groups)


def collage(rng: Random, rows: int, count: int) -> Sample:
    """Solid shapes that fill most of a grid of cells."""
    count, groups = min(max(count, 2), 12), []
    across, shape = rng.integers(1, count + 1), between(rng, 0.5, 2, 2)
    for i in range(count):
        X = _solid(rng, max(60, int(rows / count * rng.lognormal(0, 0.3))), False)
        X = (X - X.min(axis=0)) / np.ptp(X, axis=0) * rng.uniform(0.6, 0.93, 2)
        groups.append((X[:, :: one_of(rng, 1, -1)] + divmod(i, across)) * shape)
    return Sample.of(groups)


def crossing(rng: Random, rows: int, count: int) -> Sample:
    """Thin bars that cross or meet in one point, or rings that overlap."""
    count, groups = min(count, 5), []
    form, even = one_of(rng, "bars", "bars", "rays", "rays", "rings"), rng.random() < 0.5
    blur, start = between(rng, 0.001, 0.04), rng.random()
    for i, size in enumerate(group_sizes(rng, rows, count, 40)):
        t = rng.uniform(-1, 1, (size, 1)) if even else rng.normal(0, 0.5, (size, 1))
        line = _circle(np.array([(i + rng.normal(0, 0.1)) / count / (1 + (form == "bars"))]))
        if form == "rings":
            X = _along(rng, _circle(np.linspace(0, 1, 99)), size, even)
            X[:, 0] += (1 + start / 2) * i
        else:
            X = np.abs(t) * line if form == "rays" else t * line + rng.normal(0, 0.2 * start, 2)
        groups.append(rng.normal(X, blur))
    return Sample.of(groups)


def tiles(rng: Random, rows: int, count: int) -> Sample:
    """Boxes in a grid with narrow lanes between them, whose density may rise toward one side."""
    count, columns = min(count, 9), one_of(rng, 2, 2, 2, 3)
    across, shape = int(np.ceil(np.sqrt(count))), between(rng, 0.5, 2, columns)
    sizes, tilt = group_sizes(rng, rows, count, 40), one_of(rng, 1, 1, rng.uniform(0.5, 1))
    lane = max(between(rng, 1.8, 6) * (shape.prod() / np.median(sizes)) ** (1 / columns), 0.03)
    corners = [np.array([i % across, i // across, 0])[:columns] for i in range(count)]
    parts = zip(sizes, corners, strict=True)
    return Sample.of(
        [rng.random((n, columns)) ** tilt * shape + c * (shape + lane) for n, c in parts]
    )


def shells(rng: Random, rows: int, count: int) -> Sample:
    """A core inside spheres, which may be far sparser."""
    columns, groups = one_of(rng, 2, 3, 3, 3, 5), []
    for i, size in enumerate(group_sizes(rng, rows, min(count, 3), 60 * columns)):
        radius = i + (count == 1)
        blur = between(rng, 0.01, 0.12) if radius else between(rng, 0.03, 0.2)
        groups.append(rng.normal(radius * directions(rng, size, columns), blur))
    return Sample.of(groups)


def sheets(rng: Random, rows: int, count: int) -> Sample:
    """Rolled or folded sheets."""
    count, rolled, groups = min(count, 3), rng.random() < 0.5, []
    turns, width, blur = rng.uniform(0.7, 2), between(rng, 1, 8), between(rng, 0.003, 0.1)
    for i in range(count):
        t = 0.5 + turns * rng.random(max(rows, 1000 * count) // count) ** one_of(rng, 0.6, 1)
        edge = count * t[:, None] * _circle(t + i / count)
        edge = edge if rolled else np.c_[4 * t, np.sin(5 * t) + 2 * i]
        groups.append(rng.normal(np.c_[edge, width * rng.random(len(t))], blur))
    return Sample.of(groups)


def scan(rng: Random, rows: int, count: int) -> Sample:
    """What a depth camera sees of boxes and domes that hide parts of each other, or of a table."""
    side = int(np.sqrt(2 * rows))
    pixel = np.indices((side, side)).reshape(2, -1).T / side
    depth, label = np.full(len(pixel), np.inf), np.full(len(pixel), -1)
    for own in range(min(count, 20)):
        half = between(rng, 0.15, 0.5, 2) / count**0.35
        offset = (pixel - rng.uniform(0.2, 0.8, 2)) @ rotation(rng, 2) / half
        round_ = rng.random() < 0.4
        extent = np.linalg.norm(offset, 2 if round_ else np.inf, axis=1)
        fold = np.abs(offset[:, 0] - rng.uniform(-1, 1)) * rng.uniform(0, 2)
        relief = (
            -np.sqrt((1 - extent**2).clip(0)) if round_ else fold + offset @ rng.normal(0, 0.5, 2)
        )
        here = rng.uniform(0, 0.5) + half.min() * relief
        seen = (extent < 1) & (here < depth)
        depth[seen], label[seen] = here[seen], own
    if count > 1 and rng.random() < 0.6:
        behind = (label < 0) & (np.abs(pixel - 0.5) < rng.uniform(0.35, 0.5, 2)).all(axis=1)
        depth[behind], label[behind] = 0.6 + rng.uniform(0, 1) * pixel[behind, 0], label.max() + 1
    step = between(rng, 0.1, 2) / side
    depth = np.round(rng.normal(depth[label >= 0] / step, 0.3)) * step
    return Sample(np.c_[pixel[label >= 0] * (1 + depth[:, None] / 3), depth], label[label >= 0])
