"""The stress run: `python -m tests.stress [--count 10000] [--first 0] [--kind NAME]`."""

import argparse
import sys
import warnings
from functools import partial

from tqdm import tqdm

import prism
from tests.stress import discrete, households, invariances, joint, mandates, sweeps
from tests.stress.fooling import SEARCHES
from tests.stress.kinds import KINDS
from tests.stress.regimes import REGIMES
from tests.stress.verdict import fault

TRIALS = {kind.__name__: partial(fault, kind) for kind in (*KINDS, *REGIMES)}
TRIALS |= {search.__name__: search for search in (*SEARCHES, *discrete.TRIALS)}
TRIALS |= {each.__name__: partial(invariances.fault, each) for each in invariances.CHANGES}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--count", type=int, default=10_000)
parser.add_argument("--first", type=int, default=0, help="the first seed")
parser.add_argument("--kind", choices=TRIALS)
options = parser.parse_args()

warnings.simplefilter("ignore", prism.InputWarning)  # many of the instances are meant to be odd
names = [name for name in TRIALS if options.kind in (None, name)]
failed = 0
for at in tqdm(range(options.count), disable=None):
    name, seed = names[at % len(names)], options.first + at
    if found := TRIALS[name](seed):
        failed += 1
        tqdm.write(f"{name} {seed}: {found}")
print(f"{options.count - failed} passed, {failed} failed")
if options.kind is None:
    failed += mandates.run(options.count // 20, options.first)
    failed += sweeps.run(options.count // 20, options.first)
    failed += joint.run(options.count // 100, options.first)
    failed += households.run(options.count // 100, options.first)
sys.exit(failed > 0)
