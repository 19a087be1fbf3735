"""Digests of what an experiment's rows depend on, and of what only its figures and prose do."""

import ast
import hashlib
import json
from collections.abc import Iterable
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

import prism
from prism.evidence.data.market import load_market
from prism.evidence.harness import environment

_PRESENTATION = ("evidence/plots/*", "evidence/publish/*", "evidence/pipeline/*")


def fingerprint(root: Path, experiment: str) -> str:
    """Changes with the code that the experiment runs, its data, the packages or the machine."""
    machine = {**environment.describe(), "memory_bytes": None}
    return _digest([code_digest(root, experiment), load_market().digest, json.dumps(machine)])


def code_digest(root: Path, experiment: str) -> str:
    """Changes with the code that the experiment runs, and is the same on every machine."""
    paths = (_notebook(root, experiment), *sources(root, experiment))
    # Such as the layouts of custodians' files, which are data beside the code that reads them.
    data = sorted({table for path in paths[1:] for table in path.parent.glob("*.toml")})
    texts = [table.read_text(encoding="utf-8") for table in data]
    return _digest([*(_meaning(path.read_bytes()) for path in paths), *texts])


def appearance(root: Path, experiment: str) -> str:
    """Changes with the notebook's prose, or with the code that draws its figures."""
    notebook = _notebook(root, experiment)
    plots = [path for path in _reached(root, notebook) if "plots" in path.parent.name + path.stem]
    code = [_meaning(path.read_bytes()) for path in plots]
    return _digest([notebook.read_text(encoding="utf-8"), *code])


def sources(root: Path, experiment: str) -> list[Path]:
    """The files of the package whose code can change the experiment's rows."""
    return _reached(root, _notebook(root, experiment), _PRESENTATION)


def _notebook(root: Path, experiment: str) -> Path:
    return root / "notebooks" / f"{experiment}.py"


def _reached(root: Path, start: Path, ignored: Iterable[str] = ()) -> list[Path]:
    """The files of the package that a file uses, directly or through others."""
    found: set[Path] = set()
    waiting = [start]
    while waiting:
        for module in _modules_used(waiting.pop().read_bytes()):
            stem = root.joinpath(*module.split("."))
            path = stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")
            wanted = not any(fnmatch(path.relative_to(root), f"prism/{each}") for each in ignored)
            if wanted and path.is_file() and path not in found:
                found.add(path)
                waiting.append(path)
    return sorted(found, key=lambda path: path.parts)


@cache
def _modules_used(source: bytes) -> list[str]:
    """Imports, however late; the homes of public names; and what ``-m`` runs in a new process."""
    names = []
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names=aliases):
                names += [alias.name for alias in aliases]
            case ast.ImportFrom(module=str(module), names=aliases):
                names += [module, *(f"{module}.{alias.name}" for alias in aliases)]
            case ast.Attribute(value=ast.Name(id="prism"), attr=name):
                names.append(f"prism.{name}")
            case ast.List(elts=[ast.Constant(value="-m"), ast.Constant(value=str(package)), *_]):
                names.append(f"{package}.__main__")
    public = [name[6:] for name in names if name.startswith("prism.") and name[6:] in prism.__all__]
    names += [getattr(prism, name).__module__ for name in public]
    return [name for name in names if name.partition(".")[0] == "prism"]


@cache
def _meaning(source: bytes) -> str:
    """A file's code, without its comments, docstrings and layout."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        documented = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
        if documented and ast.get_docstring(node) is not None:  # type: ignore[arg-type]
            del node.body[0]  # type: ignore[attr-defined]
    return ascii(_plain(tree))


def _plain(node: object) -> object:
    """Unlike `ast.dump`, this leaves out the empty fields that each Python release adds."""
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.AST):
        fields = [(name, _plain(value)) for name, value in ast.iter_fields(node) if value]
        return type(node).__name__, fields
    return [_plain(each) for each in node] if isinstance(node, list) else node


def _digest(parts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]
