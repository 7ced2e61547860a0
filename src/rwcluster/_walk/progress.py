"""Progress on standard error: a bar on a terminal, and plain lines in a log."""

import math
import sys
import time
from collections.abc import Iterator

from tqdm import tqdm

from .._runtime.typing import Array
from .loop import Walker
from .stepper import Moves

_SECONDS_BETWEEN_LINES = 10


def reported_steps(walker: Walker) -> Iterator[tuple[Array, Moves]]:
    """Yield `walker.steps()`, showing progress if the settings ask for it."""
    lengths = walker.walk_lengths
    if not (walker.settings.verbose and walker.team.leads):
        yield from walker.steps()
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        with tqdm(desc="walk", total=walker.most_steps, initial=len(lengths), unit="step") as bar:
            for step in walker.steps():
                bar.set_postfix_str(f"length {lengths[-1]:.4g}", refresh=False)
                bar.update()
                yield step
            bar.total = bar.n
    else:
        last_line = -math.inf
        for step in walker.steps():
            if time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
                last_line = time.monotonic()
                print(
                    f"step {len(lengths)} of at most {walker.most_steps}: length {lengths[-1]:.4g}",
                    file=sys.stderr,
                    flush=True,
                )
            yield step
