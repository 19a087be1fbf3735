"""The regime map for the benchmark, on several workers, and how the cost grows with size."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from prism.evidence.errors import EvidenceError
from prism.evidence.harness import crew
from prism.evidence.harness.race import ENTRANTS, race
from prism.evidence.harness.runs import NamedRun
from prism.evidence.harness.worker import Worker
from prism.evidence.instances.draws import Draw
from prism.evidence.instances.regimes import REGIMES, REPORTING_SEEDS, TUNING_SEEDS

ACCOUNTS = 10  # in each regime
GROWTH_SIZES = (2_000, 5_000, 10_000, 20_000)
_GROWING, _GROWTH_SEEDS = REGIMES["issuers_wide"], 3  # a band for every four names


@dataclass(frozen=True)
class MapOptions:
    regimes: Sequence[str] = tuple(REGIMES)
    peers: Sequence[str] = ENTRANTS
    seeds: int | None = None  # at most, in each regime
    tuning: bool = False
    workers: int = 2
    ceiling: float = 20.0  # seconds, for PRISM and for peers until one has finished
    earlier: Path | None = None  # a checkout of another release, to time beside this one

    def __post_init__(self) -> None:
        if self.workers < 1 or (self.seeds is not None and self.seeds < 1):
            raise EvidenceError("give at least one seed and one worker")

    @property
    def drawn(self) -> range:
        return (TUNING_SEEDS if self.tuning else REPORTING_SEEDS)[:ACCOUNTS][: self.seeds]


def regime_map(run: NamedRun, options: MapOptions) -> None:
    """Write ``map.csv``."""
    regimes = [regime for name, regime in REGIMES.items() if name in options.regimes]
    accounts = [Draw(regime, seed) for regime in regimes for seed in options.drawn]
    contest = partial(race, peers=options.peers, ceiling=options.ceiling)
    crew.measure_all(run, "map", accounts, contest, options.workers)


def growth(run: NamedRun, options: MapOptions, sizes: Sequence[int] = GROWTH_SIZES) -> None:
    """Write ``growth.csv``: PRISM alone, in a new process each time, with no memory to reuse."""
    alone, rows = partial(race, peers=(), ceiling=options.ceiling), []
    measure = partial(crew.account_rows, crew.labels(run, "growth"), alone)
    for n in sizes:
        for seed in options.drawn[:_GROWTH_SEEDS]:
            with Worker() as worker:
                measure(worker, Draw(_GROWING.at(min(sizes) // 4), seed))  # loads the engine
                rows += measure(worker, Draw(_GROWING.at(n), seed))
    crew.write(run, "growth", rows)
