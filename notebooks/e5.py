# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # E5: The production queue
#
# Can a whole book be rebalanced, checked and recorded inside its window? The accounts share one
# risk model, and take the rule bundles B0 to B5 in turn. PRISM's time is the whole call of
# `prism.rebalance`, with its audit trail on disk. The baselines are OSQP and whichever peer wins a
# short pilot. They have as many workers, and only their set-up and solve are timed. The case
# `calls` times PRISM in that same way, with its certificate and without its records.
#
# Run it alone, on new instances, with `nox -s notebook -- e5 --seed 3 --name mine`.

# %% tags=["parameters"]
name = "mine"  # the run: results/<name> and figures/<name>
seed = 0
seeds = 1  # how many, counting up from `seed`
device = "all"  # "cpu", "gpu" or "all"
ceiling = 5.0  # seconds after which a call is ended
allowance = 0.5  # seconds that a comparator may use at one size before its seeds are cut
repeat_below = 0.1  # a call shorter than this many seconds is repeated
accounts = 60
assets = 2000
workers = 2
window = 1500.0  # seconds
peer_window = 10.0  # seconds; shorter, to bound the length of the run
repeats = 1  # of PRISM's audited queue, which is short beside a machine's swings in speed
demo_accounts = [60, 600]  # books for the `prism` command; the first is also verified
burden_size = 500

# %%
from prism.evidence.experiments import command, queues
from prism.evidence.families import BUNDLES
from prism.evidence.plots import outcomes, timings
from prism.evidence.publish.notebook import show_tables
from prism.evidence.study import Study

study = Study(
    "e5",
    name=name,
    seed=seed,
    seeds=seeds,
    device=device,
    ceiling=ceiling,
    allowance=allowance,
    repeat_below=repeat_below,
    accounts=accounts,
    assets=assets,
    workers=workers,
    window=window,
    peer_window=peer_window,
    repeats=repeats,
    demo_accounts=demo_accounts,
    burden_size=burden_size,
)

# %%
book = queues.book("mixed", assets, seed, accounts)
queues.production_queue(study, book, workers, window, peer_window, repeats)
for count in demo_accounts:
    demo = queues.book("demo", assets, seed, count)
    command.demo_book(study, demo, workers, window, verify=count == demo_accounts[0])
for bundle in BUNDLES:
    study.compare(bundle, study.recipes(bundle, [burden_size]), ["full_call", "native"])
rows = study.finish()

# %%
show_tables(name, "queue")

# %%
outcomes.queue(study.run)

# %% [markdown]
# ## From files to a verified run
#
# These rows time `prism rebalance` and `prism verify` as whole processes, on the invented book that
# `prism demo` writes. The longer book shows whether time per account and memory stay level. Solving
# and overhead (reading, checking and recording) are summed over the workers.

# %%
show_tables(name, "command")

# %% [markdown]
# ## The burden of rules
#
# B0 has a budget and bounds. B1 to B5 add in turn a cost of trading, sector bands, factor bands,
# exclusions and a convex proxy for tax.

# %%
show_tables(name, "burden")

# %%
timings.burden(study.run)
