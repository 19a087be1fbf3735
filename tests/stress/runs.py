"""Runs one comparison over many seeds."""

import argparse
import sys
from collections import Counter

from tqdm import tqdm


def tally(compare, noun, reference, count, first=0):
    """`compare` gives a seed's outcome and any fault. Prints each fault and a summary, and returns
    the number of faults."""
    outcomes, failed = Counter(), 0
    for seed in tqdm(range(first, first + count), disable=None):
        outcome, found = compare(seed)
        outcomes[str(outcome)] += 1
        if found:
            failed += 1
            tqdm.write(f"{noun} {seed}: {found}")
    print(f"{count - failed} {noun}s agree with {reference}, {failed} do not: {dict(outcomes)}")
    return failed


def main(run, description, count):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--count", type=int, default=count)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    sys.exit(run(**vars(parser.parse_args())) > 0)
