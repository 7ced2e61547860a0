"""The paper in plain loops. It shares no code with the package but the key of a step's dice."""

import math
import statistics

from rwcluster._walk.dice import step_key


def _mix(word):
    word = (word ^ word >> 16) * 0x21F0AAAD % 2**32
    word = (word ^ word >> 15) * 0x735A2D97 % 2**32
    return word ^ word >> 15


def uniform(seed, step, row, draw):
    first, second = map(int, step_key(seed, step))
    start = _mix(row ^ first)
    return (_mix(_mix((start + draw) % 2**32) ^ _mix(start ^ second)) + 0.5) / 2**32


def walk(
    X,
    steps,
    n_neighbors=10,
    sigma="auto",
    transition="degree",
    seed=None,
    metric=math.dist,
    rank=None,
):
    """Yield degrees, targets, the walk length and positions for each step; RW2 if given a seed."""
    start = now = [list(map(float, row)) for row in X]
    rows = range(len(start))
    radius = statistics.median(sorted(metric(a, b) for b in start)[n_neighbors - 1] for a in start)
    width = radius if sigma == "auto" else 2 * sigma**2

    def dissimilarity(points, i, j):
        return math.exp(metric(points[i], points[j]) / width)

    def neighbours(points):
        return [[j for j in rows if metric(a, points[j]) <= radius * (1 + 1e-9)] for a in points]

    first_degree = [len(near) for near in neighbours(start)]
    for step in range(1, steps + 1):
        near = neighbours(now)
        degree = [len(found) for found in near]
        targets, length, moved = [], 0.0, []
        for i in rows:
            a = {j: 1 / dissimilarity(now, i, j) for j in near[i]}
            if transition == "degree":
                a = {j: a[j] * degree[j] * first_degree[j] / dissimilarity(start, i, j) for j in a}
            total = sum(a.values())
            p = {j: a[j] / total for j in a}
            rolled = dict.fromkeys(p, 0)
            for draw in range(0 if seed is None else degree[i]):
                left = uniform(seed, step, i if rank is None else rank[i], draw)
                for j in p:
                    left -= p[j]
                    if left <= 0:
                        break
                rolled[j] += 1
            eligible = [j for j in p if dissimilarity(now, i, j) > 1.1]
            k = max(eligible, key=lambda j: (rolled[j], p[j], -j), default=i)
            targets.append(k)
            length += p[k] * dissimilarity(now, i, k) if eligible else 0
            moved.append([x + p[k] * (y - x) for x, y in zip(now[i], now[k], strict=True)])
        now = moved
        yield degree, targets, length, now


def embedded(X, metric):
    """Return the rows where they walk, and the distance there."""
    if metric == "cosine":
        return [[x / math.hypot(*row) for x in row] for row in X], math.dist
    if metric == "haversine":
        cos, sin = math.cos, math.sin
        return [[cos(a) * cos(b), cos(a) * sin(b), sin(a)] for a, b in X], math.dist
    if metric == "manhattan":
        return X, lambda a, b: sum(abs(x - y) for x, y in zip(a, b, strict=True))
    return X, math.dist


def clumps(start, positions, metric, n_neighbors):
    """Return each row's lowest row among those that it has collided with, at first hand or not."""
    radius = statistics.median(sorted(metric(a, b) for b in start)[n_neighbors - 1] for a in start)
    clump = list(range(len(positions)))
    for i, a in enumerate(positions):
        for j, b in enumerate(positions[:i]):
            if clump[i] != clump[j] and math.exp(metric(a, b) / radius) <= 1.1:
                low, high = sorted([clump[i], clump[j]])
                clump = [low if own == high else own for own in clump]
    return clump


def centroid_merge(positions, clump, count):
    """Sec. 6.3. Return each row's cluster."""
    members = {}
    for row, label in enumerate(clump):
        members.setdefault(label, []).append(row)

    def centroid(label):
        return positions[members[label]].mean(axis=0)

    while len(members) > count:
        small = min(members, key=lambda label: len(members[label]))
        others = [label for label in members if label != small]
        nearest = min(others, key=lambda label: math.dist(centroid(label), centroid(small)))
        members[nearest] += members.pop(small)
    cluster = {row: label for label, rows in members.items() for row in rows}
    return [cluster[row] for row in range(len(clump))]
