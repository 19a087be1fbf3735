"""Executes the guide's commands and code, on the files as the pages show them."""

import re
import shlex
from pathlib import Path

import prism
from prism.cli import main
from tests.desk.batch.books import audit, problems, rows

GUIDE = Path(__file__).parents[3] / "book" / "guide"


def page(name):
    return (GUIDE / name).read_text(encoding="utf-8")


def blocks(name):
    return re.findall(r"^```(.+?)\n(.*?)^```$", page(name), re.DOTALL | re.MULTILINE)


def run_python(name):
    names = {}
    exec("\n".join(code for kind, code in blocks(name) if kind == "python"), names)
    return names


def follow(name, capsys):
    """Write a page's files and run its commands. Returns their exit codes."""
    codes = []
    for kind, text in blocks(name):
        if kind == "python":
            continue
        if kind != "console":
            name, content = re.fullmatch(r":caption: (\S+)\n\n(.*)", text, re.DOTALL).groups()
            Path(name).write_text(content, encoding="utf-8")
            continue
        for command, *shown in map(str.splitlines, re.split(r"(?m)^\$ ", text)[1:]):
            match shlex.split(command):
                case ["prism", *arguments]:
                    codes.append(main(arguments))
                case ["cat", name]:
                    print(Path(name).read_text(encoding="utf-8"))
                case other:
                    assert other == ["echo", "$?"]
                    print(codes[-1])
            printed = capsys.readouterr().out
            for line in shown:
                pattern = re.escape(line).replace(r"\.\.\.", ".*")
                assert re.search(f"(?m)^{pattern}$", printed), printed
    return codes


def test_the_page_on_households_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("lee").mkdir()
    assert follow("households.md", capsys) == [0] * 5
    assert ("CEDR", "buy") not in [(r["ticker"], r["side"]) for r in rows(Path("run-1/blocks.csv"))]
    gains = [sum(float(r["gain"]) for r in rows(Path(f"run-{n}/gains.csv"))) for n in (1, 2)]
    assert gains[1] <= -8000 < gains[0]
    total = run_python("households.md")["run"].total
    assert total.status == "certified" and total.limits["used"].round(2).tolist() == [5e4]


def test_the_first_run_prints_what_the_page_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("desk").mkdir()
    assert follow("first-run.md", capsys) == [0] * 8 + [1]
    cedar = [row for row in rows(Path("run-2/orders.csv")) if row["ticker"] == "CEDR"]
    assert ("Jones ...007", "buy") not in [(row["account"], row["side"]) for row in cedar]
    named = set(re.findall(r"`(\S+)`", page("first-run.md")))
    assert {path.name for path in Path("example-run").glob("[!.]*")} <= named


def test_the_audit_page_follows_the_chain_and_names_every_field(tmp_path):
    run = prism.rebalance(problems(3), out=tmp_path)
    assert run_python("audit.md")["seal_of"](tmp_path) == run.seal
    assert audit(tmp_path)[0].keys() <= set(re.findall(r"`(\w+)`", page("audit.md")))


def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_python("cluster.md")["weights"].shape == (500,)
