"""The words that set each cluster's texts apart."""

import re
from collections import Counter

import numpy as np

from .._arrays.typing import HostArray
from .._runtime.imports import importing
from .._table.codes import Codes

KEYWORDS = 6
_WORD = re.compile(r"(?<![\w'])[^\W\d_][\w-]*\w")
_LEAST_WORDS = 3  # in a typical cell of free text
_LEAST_TEXTS = 13  # different ones; fewer are the values of a category
_SAMPLE = 500  # texts of one cluster
_LONGEST = 2000  # characters of a text that are read


def is_free_text(column: Codes) -> bool:
    if len(column.levels) < _LEAST_TEXTS:
        return False
    some = column.levels[:: 1 + len(column.levels) // 200]
    return bool(np.median([len(_WORD.findall(text[:_LONGEST])) for text in some]) >= _LEAST_WORDS)


def find_keywords(column: Codes, members: list[HostArray]) -> list[list[str]]:
    """Return the keywords of each cluster, given its rows. The last entry of `members` is noise.

    Let a word be in the share p of a cluster's texts, and q of all texts. Its score is
    ``p log(p / q)``, which favours words that are both common in the cluster and rare elsewhere.
    """
    with importing():
        from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS

    generator, total = np.random.default_rng(0), sum(map(len, members))
    overall: Counter[str] = Counter()
    shares = []
    for rows in members:
        chosen = generator.choice(rows, _SAMPLE, replace=False) if len(rows) > _SAMPLE else rows
        counts: Counter[str] = Counter()
        for code in column.code[chosen].tolist():
            text = column.levels[code][:_LONGEST].lower() if code >= 0 else ""
            counts.update(set(_WORD.findall(text)) - ENGLISH_STOP_WORDS)
        shares.append({word: n / len(chosen) for word, n in counts.items() if n > 1})
        for word, n in counts.items():
            overall[word] += n / len(chosen) * len(rows) / total  # type: ignore[assignment]
    found = []
    for rows, own in zip(members[:-1], shares, strict=False):
        alone = len(rows) == total  # then its commonest words will do
        score = {w: p if alone else p * np.log(p / overall[w]) for w, p in own.items()}
        best = sorted(score, key=lambda word: (-score[word], word))[:KEYWORDS]
        found.append([word for word in best if score[word] > 0.01])
    return found
