# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Harvesting losses through 2020
#
# An account buys an index in July 2019, in whole shares. Through 2020 it rebalances at regular
# intervals, trading tracking error against costs and tax. The index has random weights over the
# panel's names and never trades, so every trade of the account is made for tax, to invest idle
# cash, or to repair the tracking that earlier sales disturbed.
#
# **This shows how the software behaves. It is no evidence of investment performance, and no tax
# advice.** The real panel holds only companies that survived, and its prices are adjusted closes.
# Orders fill at the close that they were computed from. Costs enter the objective, but neither
# they nor tax move the cash. A loss is valued as if there were a gain of the same term to offset,
# and harvesting it lowers the cost basis, so most of a saving is tax deferred. Simulated prices
# have no crash in March.
#
# Run it alone, on a new index, with `nox -s notebook -- harvest --seed 3 --name mine`.

# %% tags=["parameters"]
name = "mine"  # the run: results/<name> and figures/<name>
seed = 0
device = "cpu"  # accounts of this size stay on the CPU
ceiling = 60.0
every = 10  # trading days between rebalances
risk_aversions = [20.0, 200.0, 2000.0]

# %%
from prism.evidence.experiments import tax_year
from prism.evidence.plots import tax_plots
from prism.evidence.publish.notebook import reading
from prism.evidence.study import Study

study = Study(
    "harvest",
    name=name,
    seed=seed,
    device=device,
    ceiling=ceiling,
    every=every,
    risk_aversions=risk_aversions,
)

# %% [markdown]
# ## One day
#
# `Tax` takes the open lots and the recent sales, from which it finds the holding periods and the
# wash-sale restrictions. Given the solution, `make_orders` searches for whole shares that meet the
# minimum trade. The risk model is refitted each time, on earlier prices only.

# %%
tax_plots.listing(tax_year.rebalance)

# %% [markdown]
# ## The year
#
# Selling a name at a loss leaves the account short of it against the index, and the name may not be
# bought back for 30 days. Other names stand in for it meanwhile. A higher risk aversion tolerates
# less of that difference, and so passes over more losses.

# %%
tax_year.harvest_year(study, risk_aversions, every)
rows = study.finish()
tax_plots.year(study.run)

# %% [markdown]
# ## Totals
#
# Losses are negative gains. The gap is the most by which any orders within the rules could have
# beaten a day's own. Each day is optimised on its own, with no view of later ones.

# %%
tax_plots.totals(study.run)

# %% [markdown]
# ## Reading the result
#
# Read the tax saved together with the tracking error that was borne for it. One path of prices
# shows how the risk aversion trades the two, and says nothing of what another year would bring.

# %%
reading(name, "harvest")
