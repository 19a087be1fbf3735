import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yfinance
from yfinance.exceptions import YFRateLimitError, YFTzMissingError

from prism.evidence.data import formats, public_sets
from prism.evidence.data.download import ATTEMPTS, Publishers, download
from prism.evidence.data.inputs import input_manifest
from prism.evidence.data.market import Market, load_market
from prism.evidence.errors import EvidenceError
from tests.evidence.measure import small_sets

INDUSTRIES = (
    "A preamble\n\n,Food ,Beer\n192607,1.5,-99.99\n192608,2.0,-1.0\n\n,Food,Beer\n192607,9,9\n"
)


def published():
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        zipped.writestr("30_Industry_Portfolios.CSV", INDUSTRIES)
    files = {"/french.zip": archive.getvalue()}
    files["/members.csv"] = b"Symbol,GICS Sector\nNA,Energy\nBRK.B,Financials\n"
    for number in range(1, 6):
        files[f"/port{number}.txt"] = b"2\n.1 .2\n.3 .4\n1 1 1\n1 2 .5\n2 2 1\n"
        files[f"/portef{number}.txt"] = b".3 .16\n.1 .04\n"
    return files


def yahoo(tickers, **_):
    columns = pd.MultiIndex.from_product([["Close", "Open"], tickers], names=["Price", "Ticker"])
    return pd.DataFrame(10.0, pd.bdate_range("2020-01-01", periods=3, name="Date"), columns)


@pytest.fixture
def site(monkeypatch):
    """A loopback server. `first` lists the answers that a path gives before its real one."""
    files, first, asked = published(), {}, []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            code, body = (first.get(self.path) or [(200, files[self.path])]).pop(0)
            self.send_response(code)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(yfinance, "download", yahoo)
    monkeypatch.setattr(yfinance, "Ticker", None)
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        base = f"http://127.0.0.1:{server.server_port}"
        publishers = Publishers(f"{base}/members.csv", f"{base}/french.zip", base, 0, base, base)
        yield SimpleNamespace(publishers=publishers, files=files, first=first, asked=asked)
        server.shutdown()


def test_everything_arrives_and_reads_despite_passing_faults(site, tmp_path, capsys):
    site.first["/french.zip"] = [(503, b""), (429, b""), (200, b"<html>busy</html>")]
    download(tmp_path, site.publishers)
    market = Market(tmp_path)
    assert list(market.history.columns) == ["BRK-B", "NA"]
    assert market.industries.to_dict("list") == {"Food": [0.02], "Beer": [-0.01]}
    assert np.allclose(market.read("orlib/port3.txt")[1], [[0.04, 0.04], [0.04, 0.16]])
    assert input_manifest(market)["files"][formats.PRICES]["shape"] == [3, 2]
    assert "Not the reference run's bytes" in capsys.readouterr().out


def test_a_failure_is_named_keeps_nothing_and_is_all_that_a_rerun_fetches(site, tmp_path):
    site.first["/port2.txt"] = [(404, b"")]
    site.first["/portef4.txt"] = [(200, b"")] * ATTEMPTS
    with pytest.raises(EvidenceError, match=r"(?s)port2.txt answered 404.*portef4.txt: gave up"):
        download(tmp_path, site.publishers)
    assert not (tmp_path / "orlib/portef4.txt").exists()
    site.asked.clear()
    download(tmp_path, site.publishers)
    assert site.asked == ["/port2.txt", "/portef4.txt"]


def test_the_problem_sets_arrive_when_asked_for_despite_a_damaged_file(site, tmp_path):
    for name in public_sets.BUY_IN_NAMES:
        files = small_sets.buy_in_files(name).items()
        site.files |= {f"/size{name[4:7]}/{file}": text.encode() for file, text in files}
    site.files["/BestUBLB.txt"] = small_sets.bounds(public_sets.BUY_IN_NAMES).encode()
    site.files |= {f"/{name}.mat": small_sets.program() for name in public_sets.PROGRAMS}
    site.first["/size300/pard300_c.bds"] = [(503, b""), (200, b"0.1")]
    site.first["/QAFIRO.mat"] = [(200, b"<html>busy</html>")]
    download(tmp_path, site.publishers)
    assert not (tmp_path / public_sets.BUY_IN).exists()
    digest = Market(tmp_path).digest
    download(tmp_path, site.publishers, problem_sets=True)
    market = Market(tmp_path)
    assert tuple(market.read(public_sets.BUY_IN)) == public_sets.BUY_IN_NAMES
    assert market.read(public_sets.PROGRAMS["QAFIRO"]).linear.tolist() == [-2, -5]
    assert market.digest == digest


def failing(site, monkeypatch, faults):
    """Twenty tickers. Each of `faults` lists the errors of a ticker's next requests."""
    members = "".join(f"T{number},Energy\n" for number in range(20))
    site.files["/members.csv"] = f"Symbol,GICS Sector\n{members}".encode()
    requests = []

    def together(tickers, **_):
        requests.append(tickers)
        table = yahoo(tickers)
        for ticker in tickers:
            if faults.get(ticker):
                faults[ticker].pop()
                table.loc[:, (slice(None), ticker)] = np.nan
        return table

    def alone(ticker):
        assert not yfinance.config.debug.hide_exceptions
        if faults.get(ticker):
            raise faults[ticker].pop()
        table = yahoo([ticker]).droplevel("Ticker", axis=1).tz_localize("America/New_York")
        return SimpleNamespace(history=lambda **_: table)

    monkeypatch.setattr(yfinance, "download", together)
    monkeypatch.setattr(yfinance, "Ticker", alone)
    return requests


@pytest.mark.parametrize("error", [YFRateLimitError(), TimeoutError("timed out")])
def test_a_panel_that_lacks_one_name_through_a_fault_is_refused(site, tmp_path, monkeypatch, error):
    failing(site, monkeypatch, {"T7": [error] * 99})
    with pytest.raises(EvidenceError, match=f"{formats.PRICES}: gave up.*{error}"):
        download(tmp_path, site.publishers)
    assert not (tmp_path / formats.PRICES).exists()
    assert yfinance.config.debug.hide_exceptions


def test_a_rate_limit_is_waited_out_and_a_delisting_named(site, tmp_path, monkeypatch, capsys):
    faults = {"T3": [YFTzMissingError("T3")] * 99, "T7": [YFRateLimitError()] * 3}
    requests = failing(site, monkeypatch, faults)
    download(tmp_path, site.publishers)
    prices = Market(tmp_path).history
    assert prices.shape == (3, 19) and (prices == 10).all(axis=None)
    assert requests[1:] == [["T3", "T7"]]
    assert "Yahoo has no prices for T3\n" in capsys.readouterr().out


def test_too_many_unknown_tickers_are_a_failure(site, tmp_path, monkeypatch):
    failing(site, monkeypatch, {name: [YFTzMissingError(name)] * 99 for name in ("T1", "T2", "T3")})
    with pytest.raises(EvidenceError, match="prices for 17 of 20 tickers"):
        download(tmp_path, site.publishers)
    assert not (tmp_path / formats.PRICES).exists()


def test_an_unusable_data_folder_is_never_simulated_over(tmp_path, monkeypatch):
    monkeypatch.setenv("PRISM_DATA", str(tmp_path))
    with pytest.raises(EvidenceError, match="fill it with `nox -s data`"):
        load_market()
