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
# short pilot. They have as many workers, and only their set-up and solve are timed. Each updates
# its vectors and starts warm if the pilot finds that faster. The case `calls` times PRISM in that
# same way, with its certificate and without its records.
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
accounts = 500
assets = 10000
workers = 2
window = 1500.0  # seconds
peer_window = 5.0  # seconds; shorter, to bound the length of the run
repeats = 1  # of PRISM's audited queue, which is short beside a machine's swings in speed
demo_accounts = [60]  # books for the `prism` command; the first is also verified
burden_size = 2000

# %% [markdown]
# ## One small book
#
# Four accounts share a risk model. The last must sell a name that it holds, but may hardly trade,
# so its rules conflict. `prism.rebalance` gives each account one record, whatever its outcome.

# %%
import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import prism

rng = np.random.default_rng(seed)
n = 100
risk = prism.FactorRisk(rng.normal(0, 0.06, (n, 5)), rng.uniform(0.02, 0.1, n))
target = rng.dirichlet(np.full(n, 5.0))
held = target * rng.lognormal(0, 0.3, n)
plain = prism.Problem(risk, holdings=held / held.sum(), benchmark=target, risk_aversion=10)
costly = plain.replace(buy_cost=2e-4, sell_cost=2e-4)
excluding = costly.replace(upper=np.where(np.arange(n) == held.argmax(), 0.0, 1.0))
stuck = excluding.replace(constraints=[prism.Turnover(0.01)])
problems = {"plain": plain, "costly": costly, "excluding": excluding, "stuck": stuck}

with TemporaryDirectory() as folder:
    run = prism.rebalance(problems, out=folder, workers=1)
    trail = [json.loads(line) for line in Path(folder, "audit.jsonl").read_bytes().splitlines()]
    stored = {account: run.weights(account) for account in ("plain", "costly", "excluding")}

for account, weights in stored.items():
    assert prism.check(problems[account], weights).status == "certified"
assert run.records["stuck"]["status"] == "infeasible"
print(run.records["stuck"]["explanation"])

# %% [markdown]
# A record holds the verdict, and the digests of what went in and came out. It also names the digest
# of the line before it, so a record that is edited or removed breaks the chain.

# %%
records = pd.DataFrame(trail).set_index("account")
assert list(records["previous"])[1:] == list(records["sha256"])[:-1]
digests = records[["input_sha256", "previous", "sha256"]].map(lambda digest: digest[:8])
records[["status", "trades", "turnover"]].round(4).join(digests)

# %% [markdown]
# ## The sweep
#
# The harness makes the same call on a whole book, inside a window.

# %%
from prism.evidence.experiments import command, queues
from prism.evidence.instances.families import BUNDLES
from prism.evidence.plots import outcomes, timings
from prism.evidence.publish.notebook import reading, show_tables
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

# %% [markdown]
# ## Reading the result
#
# Count the accounts completed inside the window before comparing times. The audited queue includes
# checking and recording, so `calls` is the case that is timed as the baselines are.

# %%
reading(name, "e5")
