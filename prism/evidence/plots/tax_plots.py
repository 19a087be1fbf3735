"""What the worked example shows: its code, its figure and its totals."""

from collections.abc import Callable
from inspect import getsource
from itertools import cycle

import pandas as pd
from IPython.display import Markdown
from matplotlib.dates import DateFormatter, MonthLocator

from prism.evidence.experiments.tax_year import DEPOSIT
from prism.evidence.harness.runs import NamedRun
from prism.evidence.plots.series import finished
from prism.evidence.plots.style import Picture, new_figure

_LINES = (("#0072B2", "-"), ("#D55E00", "--"), ("#111111", ":"), ("#009E73", "-."))


def listing(function: Callable) -> Markdown:
    return Markdown(f"```python\n{getsource(function)}```")


def year(run: NamedRun) -> Picture:
    """Tracking error, tax and wash-sale restrictions, day by day."""
    days = run.series("harvest_days").astype({"date": "datetime64[s]"})
    figure, (tracking, tax, restricted) = new_figure(rows=3, height=5.4, sharex=True)
    for (aversion, own), (color, dashes) in zip(days.groupby("risk_aversion"), cycle(_LINES)):
        style = {"color": color, "linestyle": dashes, "label": f"Risk aversion {aversion:g}"}
        tracking.plot(own["date"], 100 * own["tracking_error"], **style)
        tax.step(own["date"], 100 * own["tax"].cumsum() / DEPOSIT, where="post", **style)
        restricted.plot(own["date"], own["restricted"], **style)
    tracking.set(title="Forecast tracking error after trading", ylabel="% a year", ylim=(0, None))
    tax.set(title="Realised tax so far; a saving is negative", ylabel="% of the deposit")
    restricted.set(title="Names under a wash-sale restriction", ylabel="Names", ylim=(0, None))
    restricted.xaxis.set_major_locator(MonthLocator())
    restricted.xaxis.set_major_formatter(DateFormatter("%b"))
    restricted.set_xlabel("2020")
    return finished(figure, run, "harvest", run.rows("harvest"))


def totals(run: NamedRun) -> Markdown:
    """The year of each risk aversion, in a column."""
    days = run.series("harvest_days").groupby("risk_aversion")
    percent = 100 * days[["short_term", "long_term", "disallowed", "tax"]].sum() / DEPOSIT
    rows: dict[str, pd.Series] = {
        "Short-term gains (% of the deposit)": percent["short_term"],
        "Long-term gains (% of the deposit)": percent["long_term"],
        "Losses disallowed (% of the deposit)": percent["disallowed"],
        "Realised tax (% of the deposit)": percent["tax"],
        "Mean tracking error (% a year)": 100 * days["tracking_error"].mean(),
        "Buys plus sells (% of the account)": 100 * days["turnover"].sum(),
        "Mean gap to the bound (bp)": 1e4 * days["gap"].mean(),
        "Largest gap to the bound (bp)": 1e4 * days["gap"].max(),
    }
    lines = [["Risk aversion", *(f"{aversion:g}" for aversion in percent.index)]]
    lines += [[":--"] + ["--:"] * len(percent)]
    lines += [[label, *(f"{value:.2f}" for value in values)] for label, values in rows.items()]
    table = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
    return Markdown(f"Totals for 2020, on {run.rows('harvest')['data'].iloc[0]} prices.\n\n{table}")
