"""The engine's constants as variables, so that one compilation serves for any values of them.

Compiled code normally has its constants built in. After `install`, it loads each from memory, and
notes that it did. That must happen before the engine is imported, and the process needs a cache of
compiled code that no ordinary process shares.
"""

import sys
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core.imputils import lower_constant
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_getattr_generic, models, register_model

import prism.engine
from prism.engine import tuning

DEFAULTS: dict[str, float] = {name: v for name, v in vars(tuning).items() if name.isupper()}
_PLACES = {name: at for at, name in enumerate(DEFAULTS)}
_SYMBOL = "prism_live_constants"
_table = np.array([[value, 0.0] for value in DEFAULTS.values()])  # a value, and 1 once it is read


class _ConstantsType(types.Dummy):
    pass


class _Constants:
    """Stands in for the module `tuning`."""

    _numba_type_ = _ConstantsType("constants")

    def __getattr__(self, name: str) -> float:
        if name not in _PLACES:
            raise AttributeError(name)
        _table[_PLACES[name], 1] = 1.0
        return type(DEFAULTS[name])(_table.item(_PLACES[name], 0))


class _Attributes(AttributeTemplate):
    key = _ConstantsType

    def generic_resolve(self, _: Any, name: str) -> Any:
        return types.int64 if isinstance(DEFAULTS[name], int) else types.float64


def _load(context: Any, builder: Any, _type: Any, _value: Any, name: str) -> Any:
    real, whole, module = ir.DoubleType(), ir.IntType(64), builder.module
    table = module.globals.get(_SYMBOL) or ir.GlobalVariable(module, real, _SYMBOL)
    value, read = (builder.gep(table, [whole(2 * _PLACES[name] + at)]) for at in (0, 1))
    builder.store(real(1.0), read)
    number = builder.load(value)
    return builder.fptosi(number, whole) if isinstance(DEFAULTS[name], int) else number


def install() -> None:
    if "prism.engine.entry" in sys.modules:
        raise RuntimeError("the engine is loaded already, with its constants built in")
    binding.add_symbol(_SYMBOL, _table.ctypes.data)
    register_model(_ConstantsType)(models.OpaqueModel)
    infer_getattr(_Attributes)
    lower_constant(_ConstantsType)(lambda context, *_: context.get_dummy_value())
    lower_getattr_generic(_ConstantsType)(_load)
    prism.engine.tuning = _Constants()  # type: ignore[assignment]
    from prism.engine.convex import methods

    # A first solve would leave one of these to another process, which builds the constants in.
    methods.load_newton()
    methods.load_interior()


def assign(changes: dict[str, float]) -> None:
    """Give these constants these values, and every other its default. None has been read yet."""
    _table[:] = [[value, 0.0] for value in (DEFAULTS | changes).values()]


def read_since() -> list[str]:
    """The constants that have been read since the last `assign`."""
    return [name for name, at in _PLACES.items() if _table[at, 1]]
