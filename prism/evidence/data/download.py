"""Fills a folder with the real inputs, from their publishers."""

import gzip
import io
import os
import tarfile
import tempfile
import time
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from prism.evidence.data import formats, public_sets
from prism.evidence.data.inputs import differences
from prism.evidence.data.market import READERS
from prism.evidence.errors import EvidenceError

ATTEMPTS = 4
_PERIOD = {"start": "2017-01-01", "end": "2026-01-01", "auto_adjust": True}
_LEAST_COVERAGE = 0.9  # of the index's members; a few are always delisted or renamed
_GITHUB = "https://raw.githubusercontent.com"
_BUY_IN_COMMIT = "31759bdb9af91c8feeec1ef262058a5da969417f"
_PROGRAMS_COMMIT = "1da3bdc1c11a5163ad0cac6f73cafe7fe78e73b3"


class Publishers(NamedTuple):
    members: str = f"{_GITHUB}/datasets/s-and-p-500-companies/main/data/constituents.csv"
    industries: str = (
        "https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/ftp/30_Industry_Portfolios_CSV.zip"
    )
    orlib: str = "https://people.brunel.ac.uk/~mastjjb/jeb/orlib/files"
    pause: float = 2.0  # seconds before the first retry, doubling after it
    buy_in: str = f"{_GITHUB}/ryancorywright/SparsePortfolioSelection.jl/{_BUY_IN_COMMIT}/data/MV"
    programs: str = f"{_GITHUB}/qpsolvers/maros_meszaros_qpbenchmark/{_PROGRAMS_COMMIT}/data"


class _Permanent(Exception):
    """Trying again would not help."""


def download(
    folder: Path, publishers: Publishers | None = None, problem_sets: bool = False
) -> None:
    """Fetch what is missing. A file that is there already is never replaced."""
    publishers = publishers or Publishers()
    fetchers: dict[str, Callable[[], bytes]] = {
        formats.SECTORS: partial(_sectors, publishers.members),
        formats.PRICES: partial(_prices, folder / formats.SECTORS, {}),
        formats.INDUSTRIES: partial(_unzipped, publishers.industries),
    }
    for file in (file for name in formats.ORLIB_SETS for file in formats.orlib_files(name)):
        fetchers[file] = partial(_get, f"{publishers.orlib}/{Path(file).name}")
    if problem_sets:
        fetchers[public_sets.BUY_IN] = partial(_buy_in, publishers.buy_in, {})
        for file in public_sets.PROGRAMS.values():
            fetchers[file] = partial(_get, f"{publishers.programs}/{Path(file).name}")
    failures = []
    for file, fetch in fetchers.items():
        if (folder / file).exists():
            print(f"{file}: already there")
            continue
        try:
            _retried(partial(_store, folder, file, fetch), publishers.pause)
            print(f"{file}: downloaded")
        except _Permanent as error:
            failures.append(f"{file}: {error}")
    if failures:
        advice = "Run the command again to fetch only these, or put the files there yourself."
        raise EvidenceError("\n  ".join(["some inputs were not downloaded", *failures, advice]))
    if changed := differences(folder):
        print(f"Not the reference run's bytes, as publishers revise data: {', '.join(changed)}")
    print(f"To use the data, set PRISM_DATA to {folder.resolve()}")


def _retried(attempt: Callable[[], None], pause: float) -> None:
    for number in range(ATTEMPTS):
        time.sleep(pause * 2 ** (number - 1) if number else 0)
        try:
            return attempt()
        except (EOFError, KeyError, OSError, ValueError, zipfile.BadZipFile) as error:
            cause = f"{type(error).__name__}: {error}"
        except ImportError as error:
            raise _Permanent(f"{error.name} is missing; install the `data` extra") from None
    raise _Permanent(f"gave up after {ATTEMPTS} attempts; {cause}")


def _store(folder: Path, file: str, fetch: Callable[[], bytes]) -> None:
    """A file gets its name only once it reads as what it should be."""
    content, path = fetch(), folder / file
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".") as scratch:
        draft = Path(scratch, path.name)
        draft.write_bytes(content)
        READERS[file](draft)
        os.replace(draft, path)


def _get(address: str) -> bytes:
    import requests

    response = requests.get(address, timeout=60)
    if 400 <= response.status_code < 500 and response.status_code not in (408, 429):
        raise _Permanent(f"{address} answered {response.status_code} {response.reason}")
    response.raise_for_status()
    return response.content


def _unzipped(address: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(_get(address))) as archive:
        tables = [name for name in archive.namelist() if name.lower().endswith(".csv")]
        if len(tables) != 1:
            raise _Permanent(f"{address} holds {len(tables)} CSV files, not one")
        return archive.read(tables[0])


def _buy_in(address: str, fetched: dict[str, bytes]) -> bytes:
    """The instances' files in one archive. `fetched` keeps what earlier attempts got."""
    names = [public_sets.BUY_IN_BOUNDS] + [
        f"size{name[4:7]}/{name}.{part}"
        for name in public_sets.BUY_IN_NAMES
        for part in public_sets.BUY_IN_PARTS
    ]
    for name in names:
        fetched[name] = fetched.get(name) or _get(f"{address}/{name}")
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:xz", preset=1) as archive:
        for name in names:
            entry = tarfile.TarInfo(name)
            entry.size = len(fetched[name])
            archive.addfile(entry, io.BytesIO(fetched[name]))
    fetched.clear()  # should the archive not read, some file was damaged and must come again
    return packed.getvalue()


def _sectors(address: str) -> bytes:
    members = pd.read_csv(io.BytesIO(_get(address)), dtype=str, keep_default_na=False)
    tickers = members["Symbol"].str.replace(".", "-")  # Yahoo writes BRK.B as BRK-B
    table = pd.DataFrame({"ticker": tickers, "sector": members["GICS Sector"]})
    return table.sort_values("ticker").to_csv(index=False, lineterminator="\n").encode()


def _prices(sectors: Path, closes: dict[str, pd.Series]) -> bytes:
    """`closes` keeps what earlier attempts fetched, so that a retry asks only for the rest."""
    if not sectors.is_file():
        raise _Permanent(f"its tickers come from {sectors.name}, which is missing")
    import yfinance

    tickers = list(formats.read_sectors(sectors).index)
    table = yfinance.download([t for t in tickers if t not in closes], progress=False, **_PERIOD)
    if table is not None and not table.empty:
        closes.update(table["Close"].dropna(axis="columns", how="all").items())
    # That call only logs a failure, so a rate limit and a delisting both leave an empty column.
    for ticker in [ticker for ticker in tickers if ticker not in closes]:
        if len(found := _asked_alone(yfinance, ticker)):
            closes[ticker] = found
    if len(closes) < _LEAST_COVERAGE * len(tickers):
        raise ValueError(f"Yahoo gave prices for {len(closes)} of {len(tickers)} tickers")
    if unknown := [ticker for ticker in tickers if ticker not in closes]:
        print(f"Yahoo has no prices for {', '.join(unknown)}")
    panel = pd.DataFrame(closes).sort_index().sort_index(axis="columns")
    text = panel.to_csv(index_label="date", date_format="%Y-%m-%d", lineterminator="\n")
    return gzip.compress(text.encode(), mtime=0)


def _asked_alone(yfinance: Any, ticker: str) -> pd.Series:
    """Empty if Yahoo says that it has no such prices. Any other failure is an error."""
    debug = yfinance.config.debug
    hidden, debug.hide_exceptions = debug.hide_exceptions, False
    try:
        return yfinance.Ticker(ticker).history(**_PERIOD)["Close"].dropna().tz_localize(None)
    except yfinance.exceptions.YFTickerMissingError:
        return pd.Series()
    except yfinance.exceptions.YFException as error:  # a rate limit, or Yahoo is down
        raise OSError(f"the panel is incomplete, from {ticker} on: {error}") from error
    finally:
        debug.hide_exceptions = hidden
