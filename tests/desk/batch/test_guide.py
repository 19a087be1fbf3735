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


def test_the_first_run_prints_what_the_page_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("desk").mkdir()
    codes = []
    for kind, text in blocks("first-run.md"):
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
    assert codes == [0] * 8 + [1]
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
