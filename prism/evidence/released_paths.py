"""Keeps the imports of released notebooks working, for the modules that are now in subpackages."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "prism.evidence.draws": "prism.evidence.instances.draws",
    "prism.evidence.families": "prism.evidence.instances.families",
    "prism.evidence.regimes": "prism.evidence.instances.regimes",
    "prism.evidence.tax_plots": "prism.evidence.plots.tax_plots",
    "prism.evidence.tax_year": "prism.evidence.experiments.tax_year",
}


class _Alias(MetaPathFinder, Loader):
    """Makes an old path another name for the module, so that there is one copy of each class."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    sys.meta_path.append(_Alias())
