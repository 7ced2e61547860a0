"""Write a made-up table of customers as CSV: ``python customers.py [ROWS [SEED]]``."""

import csv
import sys

import numpy as np

# The share of each kind of customer, the mean and deviation of age, income and visits, and a plan.
KINDS = [
    (0.36, [23, 19_000, 14], [2.5, 4_000, 2.2], "basic"),
    (0.28, [41, 52_000, 8], [4.0, 7_000, 1.6], "family"),
    (0.21, [68, 31_000, 3], [4.5, 5_500, 1.0], "basic"),
    (0.15, [48, 104_000, 4], [5.0, 10_000, 1.2], "premium"),
]
PLANS = ["basic", "family", "premium"]


def customers(rows: int = 1200, seed: int = 0) -> list[dict]:
    random, table = np.random.default_rng(seed), []
    for row, kind in enumerate(random.choice(len(KINDS), rows, p=[kind[0] for kind in KINDS])):
        _, mean, deviation, plan = KINDS[kind]
        age, income, visits = random.normal(mean, deviation)
        table.append(
            {
                "customer": f"C{seed}-{row + 1:04}",
                "age": max(18, round(age)),
                "income": None if random.random() < 0.04 else int(round(income, -2)),
                "visits": max(0, round(visits, 1)),
                "plan": plan if random.random() < 0.85 else str(random.choice(PLANS)),
                "newsletter": str(random.choice(["yes", "no"])),
            }
        )
    return table


if __name__ == "__main__":
    table = customers(*map(int, sys.argv[1:]))
    writer = csv.DictWriter(sys.stdout, list(table[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(table)
