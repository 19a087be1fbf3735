"""Small folders for the tests, and what a folder amounts to."""

import shutil
from pathlib import Path

import numpy as np

from prism.desk.files.accounts.reader import read_accounts
from prism.model.problem import PER_ASSET_FIELDS, SCALAR_FIELDS

FORMAT_1 = Path(__file__).with_name("format-1")
TRUST = "Müller Trust"
LOADINGS = "ticker,Market,specific_variance\nAAPL,1.2,0.04\nBRK.B,0.8,0.01\nNA,0.9,0.02\n"
HOLDINGS = "account,ticker,value\n007,AAPL,1234.5\n007,BRK.B,2892.43\n007,NA,-126.93\nB,NA,10\n"


def write(folder, settings="", **tables):
    """A folder with the given tables as CSV. Holdings and loadings have defaults; None omits."""
    folder.mkdir(exist_ok=True)
    (folder / "prism.toml").write_text(f"format = 1\n{settings}", encoding="utf-8")
    for name, content in ({"holdings": HOLDINGS, "loadings": LOADINGS} | tables).items():
        if content is not None:
            data = content if isinstance(content, bytes) else content.encode()
            (folder / f"{name}.csv").write_bytes(data)
    return folder


def book_of(folder, settings="", **tables):
    return read_accounts(write(folder, settings, **tables))


def edited(folder, name=None, old="", new=""):
    """A copy of the format 1 folder, with one replacement in one file."""
    shutil.copytree(FORMAT_1, folder, dirs_exist_ok=True)
    if name:
        text = (folder / name).read_text(encoding="utf-8")
        assert old in text
        (folder / name).write_text(text.replace(old, new), encoding="utf-8")
    return folder


def numbers_of(account):
    """Every number in an account, as text that is equal only if they all are."""
    problem, assets = account.problem, account.problem.risk.axis
    parts = {name: getattr(problem, name) for name in (*PER_ASSET_FIELDS, *SCALAR_FIELDS)}
    parts["risk"] = problem.risk.times(np.arange(1.0, problem.risk.size + 1))
    for rule in problem.constraints:
        parts[rule.name] = rule.row_limits
        parts[f"{rule.name} rows"] = rule.matrix if hasattr(rule, "matrix") else rule.scale
    for label, terms in (("tax", problem.tax), ("trading", account.trading)):
        if terms is not None:
            parts |= {f"{label} {name}": each for name, each in terms.to_arrays(assets).items()}
    return {name: repr(np.asarray(each).tolist()) for name, each in parts.items()}


def contents(book):
    return {name: numbers_of(book.account(name)) for name in book.names}
