"""Readers for problems that others published: buy-in instances and quadratic programs."""

import tarfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import io, sparse

BUY_IN = "frangioni_gentile.tar.xz"
BUY_IN_NAMES = tuple(f"pard{n}_{letter}" for n in (200, 300, 400) for letter in "abcdefghij")
BUY_IN_PARTS = ("mat", "txt", "rho", "bds")
BUY_IN_BOUNDS = "BestUBLB.txt"
# Those of Maros and Meszaros's set with up to 1,000 variables and about as many constraints.
_PROGRAMS = """
CVXQP1_M CVXQP1_S CVXQP2_M CVXQP2_S CVXQP3_M CVXQP3_S DPKLO1 DUAL1 DUAL2 DUAL3 DUAL4 DUALC1 DUALC2
DUALC5 DUALC8 GENHS28 GOULDQP2 GOULDQP3 HS118 HS21 HS268 HS35 HS35MOD HS51 HS52 HS53 HS76 KSIP
LOTSCHD MOSARQP2 PRIMAL1 PRIMAL2 PRIMAL3 PRIMALC1 PRIMALC2 PRIMALC5 PRIMALC8 QADLITTL QAFIRO QBANDM
QBEACONF QBORE3D QBRANDY QCAPRI QE226 QETAMACR QFFFFF80 QFORPLAN QGROW15 QGROW22 QGROW7 QISRAEL
QPCBLEND QPCBOEI1 QPCBOEI2 QPCSTAIR QPTEST QRECIPE QSC205 QSCAGR25 QSCAGR7 QSCFXM1 QSCFXM2 QSCORPIO
QSCSD1 QSCTAP1 QSHARE1B QSHARE2B QSTAIR S268 TAME VALUES ZECEVIC2
"""
PROGRAMS = {name: f"maros_meszaros/{name}.mat" for name in _PROGRAMS.split()}
_INFINITY = 9e19  # the files write it as 1e20


class BuyIn(NamedTuple):
    """Minimise ``x'Qx`` with ``mean'x >= least_return``, a budget of one, and each weight zero or
    within its two bounds."""

    covariance: NDArray
    mean: NDArray
    least_return: float
    lower: NDArray
    upper: NDArray
    best: float  # the published optimum
    bound: float  # and the published lower bound


class Program(NamedTuple):
    """Minimise ``x'Px / 2 + q'x`` within limits on the rows and on the variables."""

    hessian: sparse.csc_array
    linear: NDArray
    rows: sparse.csr_array
    row_lower: NDArray
    row_upper: NDArray
    lower: NDArray
    upper: NDArray


def read_buy_in(path: Path) -> dict[str, BuyIn]:
    """Each instance in the archive, by name. Nothing is unpacked to disk."""
    try:
        with tarfile.open(path) as archive:
            files = ((Path(each.name).name, archive.extractfile(each)) for each in archive)
            texts = {name: file.read().decode("latin-1") for name, file in files if file}
    except tarfile.TarError as error:
        raise ValueError(f"it is not a whole archive: {error}") from None
    published = {
        line[0]: line[1:] for line in map(str.split, texts[BUY_IN_BOUNDS].splitlines()) if line
    }
    names = sorted(name.removesuffix(".mat") for name in texts if name.endswith(".mat"))
    if not names:
        raise ValueError("it holds no instance")
    return {name: _buy_in(name, texts, *map(float, published[name])) for name in names}


def _buy_in(name: str, texts: dict[str, str], *published: float) -> BuyIn:
    matrix, means, bounds = (
        np.array(texts[f"{name}.{part}"].split(), float) for part in ("mat", "txt", "bds")
    )
    n, least_return = len(bounds) // 2, texts[f"{name}.rho"].split()[:1]
    sizes = (len(matrix), len(means), len(bounds), len(least_return), len(published))
    if not n or sizes != (1 + n * n, 1 + 2 * n, 2 * n, 1, 2):
        raise ValueError(f"the files of {name} are incomplete, or disagree on its size")
    limits = (float(least_return[0]), bounds[::2], bounds[1::2])
    return BuyIn(matrix[1:].reshape(n, n), means[1::2], *limits, *published)


def read_program(path: Path) -> Program:
    """The objective's constant is left out. The file's last rows are the variables' bounds."""
    try:
        stored = io.loadmat(path, spmatrix=False)
    except (io.matlab.MatReadError, IndexError, TypeError) as error:
        raise ValueError(f"it is not a MATLAB file: {error}") from None
    linear, lower, upper = (stored[name].astype(float).ravel() for name in "qlu")
    lower[lower < -_INFINITY], upper[upper > _INFINITY] = -np.inf, np.inf
    rows, n = sparse.csr_array(stored["A"], dtype=float), len(linear)
    if rows.shape != (len(lower), n) or len(lower) < n or (rows[-n:] != sparse.eye_array(n)).nnz:
        raise ValueError("the last rows of its A must be the identity")
    hessian = sparse.csc_array(stored["P"], dtype=float)
    return Program(hessian, linear, rows[:-n], lower[:-n], upper[:-n], lower[-n:], upper[-n:])


READERS = {BUY_IN: read_buy_in} | dict.fromkeys(PROGRAMS.values(), read_program)
