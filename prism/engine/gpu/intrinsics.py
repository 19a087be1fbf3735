"""What the kernel needs and Python cannot say: typed addresses, a clock and a broadcast."""

from typing import Any, get_args, get_type_hints

from llvmlite import ir
from numba.cuda import cgutils, types
from numba.cuda.extending import intrinsic
from numba.cuda.np.arrayobj import get_cfarray_intrinsic

from prism.engine.gpu.layout import WORD

_GLOBAL, _SHARED = 1, 3  # address spaces
THREAD_NUMBER = "cvt.u64.u32 $0, %tid.x;"
_RESULT_WORDS = 4  # the most that a serial function returns
# An array from a pointer and a shape. Numba inlines its own `carray`, and then removes the caller's
# stores through pointers as if they were dead.
array_at = get_cfarray_intrinsic("C", None)


def device_type(kind: Any) -> Any:
    """The type that `layout.py` gives to an annotation. A flag is a whole word too."""
    if hasattr(kind, "_fields"):
        fields = [device_type(each) for each in get_type_hints(kind).values()]
        return types.BaseTuple.from_types(fields, kind)
    if kind in (float, int, bool):
        return types.float64 if kind is float else types.int64
    (element,) = get_args(get_args(kind)[-1]) or get_args(kind)
    return types.CPointer(getattr(types, element.__name__))


def _in_global(builder: Any, address: Any, pointer: Any) -> Any:
    found = builder.inttoptr(address, ir.PointerType(pointer.pointee, _GLOBAL))
    return builder.addrspacecast(found, pointer)


def _in_shared(builder: Any, name: str, words: int, pointer: Any) -> Any:
    """Numba's own shared arrays cannot be linked into a kernel by way of two callers."""
    if (found := builder.module.globals.get(name)) is None:
        kind = ir.ArrayType(ir.DoubleType(), words)
        found = ir.GlobalVariable(builder.module, kind, name, _SHARED)
        found.linkage, found.align, found.initializer = "linkonce_odr", WORD, kind(ir.Undefined)
    found = builder.bitcast(found, ir.PointerType(pointer.pointee, _SHARED))
    return builder.addrspacecast(found, pointer)


def pointer_to(kind: Any) -> Any:
    """A device function from an address to a pointer to values of this `kind`."""

    def generate(context: Any, builder: Any, call: Any, given: Any) -> Any:
        return _in_global(builder, given[0], context.get_value_type(call.return_type))

    return intrinsic(lambda _, address: (types.CPointer(device_type(kind))(types.int64), generate))


def vectors_of(kind: Any) -> Any:
    """A device function from an address and a stride in bytes to a named tuple of vectors."""

    def generate(context: Any, builder: Any, call: Any, given: Any) -> Any:
        (address, stride), pointers = given, []
        for each in call.return_type:
            pointers.append(_in_global(builder, address, context.get_value_type(each)))
            address = builder.add(address, stride)
        return context.make_tuple(builder, call.return_type, pointers)

    call = device_type(kind)(types.int64, types.int64)
    return intrinsic(lambda _, address, stride: (call, generate))


def shared_memory(name: str, words: int, kind: type = float) -> Any:
    """A device function that gives a pointer to the block's own copy of so many words."""

    def generate(context: Any, builder: Any, call: Any, _: Any) -> Any:
        return _in_shared(builder, name, words, context.get_value_type(call.return_type))

    return intrinsic(lambda _: (types.CPointer(device_type(kind))(), generate))


def emit(builder: Any, instruction: str) -> Any:
    """An instruction that gives a whole number. The compiler may neither move nor look into it."""
    return builder.asm(ir.FunctionType(ir.IntType(64), []), instruction, "=l", [], side_effect=True)


def _reading(instruction: str) -> Any:
    return intrinsic(lambda _: (types.int64(), lambda _, builder, *__: emit(builder, instruction)))


thread_number, nanoseconds = _reading(THREAD_NUMBER), _reading("mov.u64 $0, %globaltimer;")


@intrinsic
def by_first_thread(typing: Any, function: Any, arguments: Any) -> Any:
    """Call `function` in a block's first thread, between barriers, and give all its result."""
    call = function.get_call_type(typing, tuple(arguments), {})

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        nothing = ir.FunctionType(ir.VoidType(), [])
        barrier = cgutils.get_or_insert_function(builder.module, nothing, "llvm.nvvm.barrier0")
        kind = context.get_value_type(call.return_type)
        assert context.get_abi_sizeof(kind) <= WORD * _RESULT_WORDS
        result = _in_shared(builder, "result", _RESULT_WORDS, kind.as_pointer())
        builder.call(barrier, [])
        with builder.if_then(cgutils.is_null(builder, emit(builder, THREAD_NUMBER))):
            run = context.get_function(function, call)
            builder.store(run(builder, cgutils.unpack_tuple(builder, given[1])), result)
        builder.call(barrier, [])
        return builder.load(result)

    return call.return_type(function, arguments), generate
