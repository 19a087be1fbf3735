import numpy as np

from prism.evidence.harness.rows import to_table
from prism.evidence.plots.benchmark import performance_ratios
from prism.evidence.plots.style import LOOKS


def test_solvers_differ_without_colour():
    for field in ("color", "marker"):
        assert len({getattr(look, field) for look in LOOKS.values()}) == len(LOOKS)


def test_a_profile_counts_timeouts_against_a_solver_but_not_skipped_seeds():
    def pair(instance, status, seconds=None, reason=""):
        common = {"instance": instance, "lane": "native", "device": "cpu"}
        return [
            common | {"solver": "PRISM", "status": "certified", "seconds": 2.0},
            common | {"solver": "SCS", "status": status, "seconds": seconds, "reason": reason},
        ]

    rows = pair("a", "solved", 6.0) + pair("b", "solved", 1.0) + pair("c", "timeout")
    rows += pair("d", "not_run", reason="it reached the ceiling at N = 9")
    rows += pair("e", "not_run", reason="earlier seeds used up its allowance of time")
    ratios = performance_ratios(to_table(rows))
    assert ratios.to_dict("list") == {"PRISM": [1, 2, 1, 1], "SCS": [3, 1, np.inf, np.inf]}
