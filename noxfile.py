"""Every task of the project. `nox -l` lists them; arguments after `--` go to the task."""

import os

import nox

# uv writes no bytecode unless asked, and every notebook and worker would compile its imports.
os.environ.setdefault("UV_COMPILE_BYTECODE", "1")

nox.needs_version = ">=2024.4"
nox.options.default_venv_backend = "uv|virtualenv"
nox.options.reuse_venv = "yes"
nox.options.sessions = ["tests", "lint", "types"]


def install(session: nox.Session, *extras: str) -> None:
    """The checkout, with its dependencies at their pinned versions."""
    session.install("--quiet", "-c", "requirements.txt", "-e", f".[{','.join(extras)}]")


def evidence(session: nox.Session, extra: str = "paper") -> None:
    install(session, extra)
    session.run("python", "-m", "prism.evidence", session.name, *session.posargs)


@nox.session
def reproduce(session: nox.Session) -> None:
    """Run every experiment, build the book and the paper, and compare with the reference run."""
    evidence(session)


@nox.session
def notebook(session: nox.Session) -> None:
    """Run one notebook, as in `nox -s notebook -- e7 --seed 3 --name mine`."""
    evidence(session)


@nox.session
def draw(session: nox.Session) -> None:
    """Redraw a run's figures from its stored rows."""
    evidence(session)


@nox.session
def book(session: nox.Session) -> None:
    """Build the book from stored results, with no solving."""
    evidence(session)


@nox.session
def paper(session: nox.Session) -> None:
    """Build the LaTeX and the PDF from stored results, with no solving."""
    evidence(session)


@nox.session
def verify(session: nox.Session) -> None:
    """Check a run's digests, and every claim against its rows."""
    evidence(session)


@nox.session
def bench(session: nox.Session) -> None:
    """Draw the regime map: PRISM against the fastest comparator, worst regime first."""
    evidence(session, "paper,gpu" if "gpu" in session.posargs else "paper")


@nox.session
def data(session: nox.Session) -> None:
    """Download the real inputs from their publishers."""
    evidence(session, "paper,data")


@nox.session
def tests(session: nox.Session) -> None:
    """Run the tests. Those on real data run when PRISM_DATA is set."""
    install(session, "dev")
    # Compile once, rather than once in every worker.
    session.run("python", "-c", "from prism.solve import warm_up; warm_up(wide=True)")
    session.run("pytest", "--numprocesses=auto", "--maxprocesses=4", *session.posargs)


@nox.session
def stress(session: nox.Session) -> None:
    """Solve 10,000 hard instances, each of which must end with a proof."""
    install(session, "peers")
    session.run("python", "-m", "tests.stress", *session.posargs)


@nox.session
def gpu(session: nox.Session) -> None:
    """Test the CUDA kernel: on a device if there is one, and otherwise in the emulator."""
    session.install("--quiet", "-c", "requirements.txt", "-e", ".[gpu,paper]", "pytest")
    # Without these the tests would skip.
    session.run("python", "-c", "import cupy, numba_cuda")
    session.run("pytest", "tests/gpu", *session.posargs)


@nox.session
def lint(session: nox.Session) -> None:
    """Check style, formatting and the import rules."""
    session.install("--quiet", "-c", "requirements.txt", "ruff", "import-linter")
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")
    session.run("lint-imports")


@nox.session
def types(session: nox.Session) -> None:
    """Check the package's annotations."""
    install(session, "dev")
    session.run("mypy")


@nox.session
def pin(session: nox.Session) -> None:
    """Rewrite requirements.txt from pyproject.toml. Add `-- --upgrade` for newer releases."""
    session.install("--quiet", "uv")
    session.run(
        *("uv", "pip", "compile", "--quiet", "--universal", "--python-version=3.11"),
        *("--all-extras", "--no-annotate", "--custom-compile-command=nox -s pin"),
        *("pyproject.toml", "--output-file=requirements.txt", *session.posargs),
    )
