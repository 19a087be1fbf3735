"""The marks that several figures share: one series per solver, with its spread."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from prism.evidence.harness.rows import COMPLETED
from prism.evidence.harness.runs import NamedRun
from prism.evidence.plots.style import LOOKS, NEUTRAL, Look, Picture, save

LANE_TITLES = {"native": "Native lane", "full_call": "Full call", "solver_call": "Solver call"}
_TIMEOUT = "timed out"


def by_solver(rows: pd.DataFrame) -> Iterator[tuple[str, Look, pd.DataFrame]]:
    """Each solver that has rows, in the same order everywhere."""
    names = rows["solver"].where(rows["device"] != "gpu", rows["solver"] + " (GPU)")
    for name, look in LOOKS.items():
        if (names == name).any():
            yield name, look, rows[names == name]


def attempted(rows: pd.DataFrame, **wanted: Any) -> pd.DataFrame:
    """The rows that were run, and whose fields equal or lie among the values given."""
    for field, value in wanted.items():
        rows = rows[rows[field].isin([value] if isinstance(value, str) else list(value))]
    return rows[rows["status"] != "not_run"]


def completed(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["status"].isin(COMPLETED)]


def log_axis(axes: Any, which: str, label: str) -> None:
    """Logarithmic, and labelled in plain numbers."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1,) if high > 30 * low else (1, 2, 5), numticks=12))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axis.set_minor_formatter(NullFormatter())
    axis.set_label_text(label)


def spread(axes: Any, x: Any, values: Any, look: Look, **options: Any) -> None:
    """The median at each x, with a bar from the least to the greatest."""
    groups = pd.Series(np.asarray(values, float)).groupby(np.asarray(x, float))
    middle = groups.median()
    axes.vlines(middle.index, groups.min(), groups.max(), color=look.color, linewidth=0.7)
    style = {"color": look.color, "marker": look.marker, "linestyle": look.linestyle}
    axes.plot(middle.index, middle, **style | options)


def times_by_size(axes: Any, rows: pd.DataFrame) -> None:
    for name, look, own in by_solver(rows):
        _times(axes, own.assign(x=own["n"]), look, label=name)
    log_axis(axes, "x", "Assets")
    log_axis(axes, "y", "Time (ms)")


def times_by_case(axes: Any, rows: pd.DataFrame, labels: Mapping[str, str]) -> None:
    """Solvers stand side by side within each case."""
    solvers = list(by_solver(rows))
    for at, (name, look, own) in enumerate(solvers):
        x = own["case"].map(list(labels).index) + 0.13 * (at - (len(solvers) - 1) / 2)
        _times(axes, own.assign(x=x), look, label=name, linestyle="none")
    name_cases(axes, list(labels.values()))
    log_axis(axes, "y", "Time (ms)")


def name_cases(axes: Any, labels: list[str]) -> None:
    axes.set_xticks(range(len(labels)), labels)
    axes.set_xlim(-0.5, max(len(labels), 1) - 0.5)
    axes.grid(False, axis="x")
    for at in range(1, len(labels), 2):
        axes.axvspan(at - 0.5, at + 0.5, color="#f4f4f4", linewidth=0, zorder=0)


def _times(axes: Any, rows: pd.DataFrame, look: Look, **options: Any) -> None:
    done = completed(rows)
    spread(axes, done["x"], 1e3 * done["seconds"], look, **options)
    ended = rows[rows["status"] == "timeout"]
    if len(ended):
        hollow = {"marker": look.marker, "markerfacecolor": "none", "linestyle": "none"}
        axes.plot(ended["x"], 1e3 * ended["ceiling"], color=look.color, gid=_TIMEOUT, **hollow)


def finished(
    figure: Any, run: NamedRun, name: str, rows: pd.DataFrame, legend: Any = None
) -> Picture:
    """Add one legend above the panels, say if the data are simulated, and save."""
    entries = {} if legend is None else {handle.get_label(): handle for handle in legend}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
        if not axes.lines and not axes.collections and not axes.containers:
            axes.text(0.5, 0.5, "not run", transform=axes.transAxes, ha="center", color=NEUTRAL)
    if any(line.get_gid() == _TIMEOUT for axes in figure.axes for line in axes.lines):
        hollow = Line2D([], [], color=NEUTRAL, marker="o", markerfacecolor="none", linestyle="none")
        entries[f"hollow: {_TIMEOUT}"] = hollow
    if entries:
        fits = sum(len(label) + 10 for label in entries) <= 105
        columns = len(entries) if fits else -(-len(entries) // 2)
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)
    if (rows["data"] == "simulated").any():
        figure.supxlabel("Simulated data", x=0.995, ha="right", fontsize=7, color=NEUTRAL)
    return save(figure, run, name)
