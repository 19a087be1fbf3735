import runpy

import pytest
from scipy.__config__ import CONFIG

from prism.compiler import lapack


def test_a_scipy_with_wide_integers_is_refused(monkeypatch):
    monkeypatch.setitem(CONFIG["Build Dependencies"]["blas"], "cython blas ilp64", True)
    with pytest.raises(ImportError, match="64-bit BLAS and LAPACK integers"):
        runpy.run_path(lapack.__file__)
