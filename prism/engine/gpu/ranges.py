"""`range` for the device. With Numba's own, the kernel spills about twice as much."""

from typing import Any

from numba.cuda import cgutils, types
from numba.cuda.core.imputils import RefType, iternext_impl
from numba.cuda.extending import intrinsic, lower_builtin, models, register_model

from prism.engine.gpu.intrinsics import THREAD_NUMBER, emit
from prism.engine.gpu.layout import THREADS


class _Range(types.SimpleIteratorType):
    """It points into the frame of the function that made it, so it may not be returned."""


_RANGE = _Range("device range", types.int64)


@register_model(_Range)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        index = "index", types.EphemeralPointer(types.int64)
        super().__init__(manager, kind, [index, ("last", types.int64), ("step", types.int64)])


@lower_builtin("iternext", _Range)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, _: Any, given: Any, result: Any) -> None:
    own = context.make_helper(builder, _RANGE, given[0])
    index, rising = builder.load(own.index), builder.icmp_signed(">", own.step, own.step.type(0))
    before, after = (builder.icmp_signed(sign, index, own.last) for sign in "<>")
    result.set_valid(builder.select(rising, before, after))
    result.yield_(index)
    builder.store(builder.add(index, own.step, flags=["nsw"]), own.index)


def _new(context: Any, builder: Any, first: Any, last: Any, step: Any) -> Any:
    own = context.make_helper(builder, _RANGE)
    own.index, own.last, own.step = cgutils.alloca_once_value(builder, first), last, step
    return own._getvalue()


@intrinsic
def device_range(_: Any, first: Any, last: Any = None, step: Any = None) -> Any:
    kinds = [
        types.int64 if isinstance(x, types.Integer) else types.none for x in (first, last, step)
    ]

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        whole = given[0].type
        first, last = (whole(0), given[0]) if kinds[1] is types.none else given[:2]
        return _new(context, builder, first, last, whole(1) if kinds[2] is types.none else given[2])

    return _RANGE(*kinds), generate


@intrinsic
def spread(_: Any, first: Any, last: Any) -> Any:
    """This thread's share of a range, as in `compiler/lanes.py`."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        first, last = given
        thread = emit(builder, THREAD_NUMBER)
        return _new(context, builder, builder.add(first, thread), last, first.type(THREADS))

    return _RANGE(types.int64, types.int64), generate
