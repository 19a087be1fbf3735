"""The regime map as a figure: every account's speed-up, worst regime at the top."""

from matplotlib.lines import Line2D

from prism.evidence.harness.runs import NamedRun
from prism.evidence.plots.series import log_axis
from prism.evidence.plots.style import LOOKS, NEUTRAL, Picture, new_figure, save
from prism.evidence.publish.evidence import ResultRows
from prism.evidence.publish.regime_map import Standing, standings


def speed_ups(run: NamedRun, experiment: str) -> Picture:
    found = standings(ResultRows.of(run.rows(experiment)))
    figure, axes = new_figure(height=1.1 + 0.17 * len(found))
    marks = {}
    for level, standing in enumerate(found):
        for race in standing.races:
            if race.peer:
                look = LOOKS[peer := race.peer["solver"]]
                style = {"color": look.color, "marker": look.marker, "markersize": 3, "alpha": 0.6}
                (marks[peer],) = axes.plot(race.ratio, level + 0.16, linestyle="none", **style)
        mean = standing.mean
        axes.hlines(level - 0.16, mean.low, mean.high, color="black", linewidth=1)
        axes.plot(mean.value, level - 0.16, "o", color="black", markersize=3.5)
    axes.axvline(1, color=NEUTRAL, linewidth=0.9)
    axes.set_yticks(range(len(found)), [_label(standing) for standing in found])
    axes.set_ylim(len(found) - 0.4, -0.6)
    axes.set_xscale("log")
    axes.autoscale(axis="x")
    log_axis(axes, "x", "Time of the fastest peer, over PRISM's")
    handles = {"Mean, 95% interval": Line2D([], [], color="black", marker="o")} | marks
    tight = {"handlelength": 1.2, "handletextpad": 0.4, "columnspacing": 1.0}
    figure.legend(
        handles.values(), handles, loc="outside upper center", ncols=len(handles), **tight
    )
    return save(figure, run, "map" if experiment == "map" else f"{experiment}_map")


def _label(standing: Standing) -> str:
    failed = f", {len(standing.undecided)} not proved" if standing.undecided else ""
    return f"{standing.regime.replace('_', ' ')} ({len(standing.ratios)}{failed})"
