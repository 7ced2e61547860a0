"""Simulate, fit the three networks, and write them into the package."""

import argparse
import time
from pathlib import Path

from rwcluster._groups import network
from rwcluster._groups.network import Network

from .examples import Examples
from .inputs import for_each
from .joins import join_examples, lesson, lesson_without_noise
from .network import fit_network
from .noise import noise_examples

JOIN_INPUTS, SECOND_PASSES, NOISE_INPUTS = 34_000, 2500, 8000
STEPS = 64_000
WIDTHS = {"first": (48, 24), "second": (64, 24), "noise": (32, 16)}
FOLDER = Path(network.__file__).with_name("models")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1.0, help="of the work, for a quick trial")
    parser.add_argument("--noise", action="store_true", help="fit the noise network alone")
    options, started = parser.parse_args(), time.monotonic()
    share = options.share

    def fit(name: str, examples: Examples) -> Network:
        text = fit_network(examples, WIDTHS[name], max(100, int(share * STEPS)))
        (FOLDER / f"{name}.json").write_text(text, encoding="utf-8")
        minutes = (time.monotonic() - started) / 60
        print(f"{name}: {len(examples.target):,} examples, done after {minutes:.1f} minutes")
        return Network.parse(text)

    if not options.noise:
        lessons = for_each(lesson, range(int(share * JOIN_INPUTS)))
        lessons += for_each(lesson_without_noise, range(int(share * SECOND_PASSES)))
        first = fit("first", join_examples(lessons, lambda one: one.statistics))
        fit("second", join_examples(lessons, lambda one: one.in_context(first)))
    # The noise model sees the clusters that the new join model finds.
    seeds = range(JOIN_INPUTS, JOIN_INPUTS + int(share * NOISE_INPUTS))
    fit("noise", Examples.joined(for_each(noise_examples, seeds)))


if __name__ == "__main__":
    main()
