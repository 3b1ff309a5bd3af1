"""`make simulate`. README.md in this folder says what it checks, and how to replay a failure."""

import argparse
from itertools import count

from tests.simulation.run import race_every_pair, simulate, simulating

parser = argparse.ArgumentParser()
parser.add_argument("--steps", type=int, default=100_000)
parser.add_argument("--seed", type=int, default=1)
options = parser.parse_args()

with simulating() as counts:
    for seed in count(options.seed):
        if counts["steps"] >= options.steps:
            break
        if seed % 100 == 0:
            print(f"{counts['steps']:>7,} steps so far", flush=True)
        try:
            simulate(seed)
        except Exception as failure:
            failure.add_note(f"\nTo see this again: make simulate SEED={seed} STEPS=1")
            raise
    if options.steps > 1:
        print(f"{counts['steps']:>7,} steps from seeds; now each pair of steps races", flush=True)
        race_every_pair()
    for kind, number in counts.most_common():
        print(f"{number:>7,} {kind}")
