"""The residual at each step of either method."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from prism.evidence.harness.runs import NamedRun
from prism.evidence.plots.style import LOOKS, Picture, new_figure, save

_FLOOR = 1e-17  # a residual of exactly zero has no place on a logarithmic axis
_NEWTON, _PATH = LOOKS["PRISM"].color, LOOKS["PIQP"].color
_MARKS: dict[str, tuple[str, dict[str, Any]]] = {
    "newton": ("Newton step", {"marker": ".", "color": _NEWTON, "markersize": 2.5}),
    "round_end": ("End of a round", {"marker": "o", "color": _NEWTON, "markerfacecolor": "white"}),
    "path": ("Interior iteration", {"marker": "s", "color": _PATH, "markersize": 2}),
    "failed_crossover": ("Failed crossover", {"marker": "x", "color": _PATH}),
    "crossover": ("Crossover", {"marker": "*", "color": _PATH, "markersize": 6}),
}


def convergence(run: NamedRun) -> Picture:
    steps, rows = run.series("e13_steps"), run.rows("e13").query("case == 'trace'")
    steps["residual"] = np.maximum(steps["residual"], _FLOOR)
    families = steps.groupby("family", sort=False)
    figure, panels = new_figure(len(families), sharey=True, squeeze=False)
    for axes, (family, own) in zip(panels[0], families, strict=True):
        for _, path in own.groupby("seed"):
            axes.plot(path["step"], path["residual"], color="#999999", linewidth=0.6)
        for kind, points in own.groupby("kind"):
            style = {"markersize": 3, "markeredgewidth": 0.6} | _MARKS[kind][1]
            axes.plot(points["step"], points["residual"], linestyle="none", **style)
        size = rows.loc[rows["family"] == family, "n"].iloc[0]
        axes.set(title=f"{family.replace('_', ' ').capitalize()}, N = {size:,}", xlabel="Step")
        axes.xaxis.get_major_locator().set_params(integer=True, nbins=6)
    panels[0, 0].set(yscale="log", ylabel="Residual")
    shown = [mark for kind, mark in _MARKS.items() if (steps["kind"] == kind).any()]
    handles = [Line2D([], [], linestyle="none", label=label, **style) for label, style in shown]
    figure.legend(handles=handles, loc="outside upper center", ncols=len(shown), handlelength=1)
    return save(figure, run, "e13_convergence")
