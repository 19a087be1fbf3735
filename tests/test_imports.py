"""No two files of the package import each other, directly or through others."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "prism"


def imports(package):
    """What each file imports from its package, anywhere: in functions and for type checking too."""
    paths = {}
    for path in package.rglob("*.py"):
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        paths[name.removesuffix(".__init__")] = path
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                parents = path.relative_to(package.parent).parts[: -node.level or 0]
                source = ".".join(filter(None, [*parents, node.module]))
                for alias in node.names:
                    file = f"{source}.{alias.name}"
                    graph[name].add(file if file in paths else source)
    return {name: targets & paths.keys() for name, targets in graph.items()}


def cycle(package):
    try:
        TopologicalSorter(imports(package)).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def test_no_files_import_each_other():
    assert "prism.model.problem" in imports(PACKAGE)["prism.checks.judge"]
    assert cycle(PACKAGE) == []


@pytest.mark.parametrize(
    "closing",
    [
        "import toy.a",
        "from toy import a",
        "from . import a",
        "from .a import name",
        "if TYPE_CHECKING:\n    from toy.a import name",
        "def late():\n    from toy.a import name",
    ],
)
def test_every_kind_of_import_can_close_a_cycle(tmp_path, closing):
    (package := tmp_path / "toy").mkdir()
    for name, text in {"__init__": "", "a": "import toy.b", "b": "import toy.c", "c": ""}.items():
        (package / f"{name}.py").write_text(text)
    assert cycle(package) == []
    (package / "c.py").write_text(closing)
    assert set(cycle(package)) == {"toy.a", "toy.b", "toy.c"}
