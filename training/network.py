"""Fitting a small network to weighted examples, and writing it as a plain file."""

import json
from itertools import pairwise

import numpy as np
import torch

from .examples import Examples
from .simulation.sample import Rows

BATCH = 1024
RANGE = 0.0002  # the share of the examples that may lie beyond each end of a statistic's range
JITTER = 0.1  # deviations of noise on each statistic, which keep the network smooth
DECAY = 0.07  # of the weights, as AdamW takes it


def fit_network(examples: Examples, widths: tuple[int, ...], steps: int, seed: int = 0) -> str:
    """Minimise the weighted cross-entropy, and return the text of a model file."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # the batches are too small for more, and the result is repeatable
    torch.set_flush_denormal(True)  # idle weights decay to subnormals, which are slow
    low, high = np.quantile(examples.statistics[::3], [RANGE, 1 - RANGE], axis=0)
    values = examples.statistics.clip(low, high)
    mean = np.average(values, axis=0, weights=examples.weight)
    spread = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=examples.weight)).clip(1e-6)
    X = torch.tensor((values - mean) / spread, dtype=torch.float32)
    target = torch.tensor(examples.target, dtype=torch.float32)
    passed = torch.tensor(
        np.cumsum(examples.weight, dtype=np.float64) / examples.weight.sum(dtype=np.float64)
    )

    sizes = [X.shape[1], *widths, 1]
    layers = [torch.nn.Linear(a, b) for a, b in pairwise(sizes)]
    parts = [part for layer in layers for part in (layer, torch.nn.ReLU())]
    network = torch.nn.Sequential(*parts[:-1])
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 6e-3, total_steps=steps, pct_start=0.1
    )
    jitter = JITTER * torch.randn(64 * BATCH, X.shape[1])
    for step in range(steps):
        if step % 1000 == 0:
            draws = torch.rand(1000 * BATCH, dtype=torch.float64).sort().values
            batches = torch.searchsorted(passed, draws).clip(max=len(X) - 1).reshape(BATCH, -1).T
        drawn = batches[step * 381 % 1000].contiguous()
        first = int(torch.randint(63 * BATCH, ()))
        log_odds = network(X.index_select(0, drawn) + jitter[first : first + BATCH])[:, 0]
        loss = torch.nn.functional.binary_cross_entropy_with_logits(log_odds, target[drawn])
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    torch.set_flush_denormal(False)

    found = [(layer.weight.numpy(force=True).T, layer.bias.numpy(force=True)) for layer in layers]
    weights, biases = found[0]  # which take in the standardising
    found[0] = weights / spread[:, None], biases - (mean / spread) @ weights
    return _as_text(dict(zip(examples.names, np.c_[low, high], strict=True)), found)


def _as_text(ranges: dict[str, Rows], layers: list[tuple[Rows, Rows]]) -> str:
    def line(values: Rows) -> str:
        return json.dumps([float(f"{value:.5g}") for value in values])

    def layer(weights: Rows, biases: Rows) -> str:
        rows = ",\n".join(map(line, weights))
        return f'{{"weights": [\n{rows}],\n"biases": {line(biases)}}}'

    named = ",\n".join(f'"{name}": {line(ends)}' for name, ends in ranges.items())
    stacked = ",\n".join(layer(*pair) for pair in layers)
    return f'{{"version": 1,\n"ranges": {{\n{named}}},\n"layers": [\n{stacked}]}}\n'
