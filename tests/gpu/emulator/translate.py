"""Translates a kernel's PTX to a C function that is one thread's work.

Registers become local variables, and labels and branches stay as they are. An instruction that is
not known here is an error, and so is any that would make answers differ from run to run.
"""

import re
from typing import NamedTuple

_TYPES = {
    **{f"{sign}{bits}": f"uint{bits}_t" for sign in "ub" for bits in (8, 16, 32, 64)},
    **{f"s{bits}": f"int{bits}_t" for bits in (8, 16, 32, 64)},
    "f64": "double",
    "pred": "uint8_t",
}
_SPECIAL = {
    "%tid.x": "place->thread",
    "%ntid.x": "place->threads",
    "%ctaid.x": "place->block",
    "%nctaid.x": "place->blocks",
    "%lanemask_lt": "((1u << place->thread % 32) - 1)",
    "%globaltimer": "read_clock()",
}
_COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
# By the instruction without its type. The operands are of that type.
_OF_ANY_TYPE = {
    "mov": "{0}",
    "cvta.global": "{0}",
    "cvta.to.global": "{0}",
    "cvta.shared": "{0}",
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "neg": "-{0}",
}
_OF_WHOLE_NUMBERS = {
    "mul.lo": "{0} * {1}",
    "mad.lo": "{0} * {1} + {2}",
    "div": "{0} / {1}",
    "rem": "{0} % {1}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "abs": "{0} < 0 ? -{0} : {0}",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "not": "~{0}",
    "popc": "__builtin_popcountll({0})",
}
_OF_REALS = {
    "mul": "{0} * {1}",
    "div.rn": "{0} / {1}",
    "rcp.rn": "1.0 / {0}",
    "fma.rn": "fma({0}, {1}, {2})",
    "sqrt.rn": "sqrt({0})",
    "abs": "fabs({0})",
    "min": "fmin({0}, {1})",
    "max": "fmax({0}, {1})",
    "copysign": "copysign({1}, {0})",
}
_RED_ZONE = 4096  # bytes between shared arrays, in which an access is out of bounds


class Kernel(NamedTuple):
    source: str
    parameters: list[int]  # the bytes of each
    shared: list[int]  # the offset and the size of each array, and then the size of all
    most_threads: int
    barriers: list[int]  # their lines


def translate(ptx: str) -> Kernel:
    layout, offsets, end = [], {}, _RED_ZONE
    for name, size in re.findall(r"\.shared \.align \d+ \.\w+ ([\w$]+)\[(\d+)\]", ptx):
        offsets[name], layout = end, [*layout, end, int(size)]
        end += -(-int(size) // 8) * 8 + _RED_ZONE
    body = _Body(offsets)
    lines = ptx.splitlines()
    first = lines.index("{", next(at for at, line in enumerate(lines) if ".entry" in line))
    statements = [body.statement(text, line) for line, text in _statements(lines, first + 1)]
    registers = [
        f"{_TYPES[kind]} {name}{number};"
        for kind, name, count in re.findall(r"\.reg \.(\w+)\s+%(\w+)<(\d+)>", ptx)
        for number in range(int(count))
    ]
    head = '#include "machine.h"\nvoid thread(const struct place *place, const uint64_t *given) {'
    constants = "const int checked = place->checked; const uint64_t shared = place->shared;"
    return Kernel(
        "\n".join([head, constants, *registers, *statements, "}"]),
        [int(bits) // 8 for bits in re.findall(r"\.param \.[usf](\d+) \w+_param_\d+", ptx)],
        [*layout, end],
        int(re.search(r"\.maxntid (\d+)", ptx)[1]),
        body.barriers,
    )


def _statements(lines, first):
    """Each label and instruction with its line. A call, with its parameters, is one instruction."""
    numbered = enumerate(lines[first:], first + 1)
    for line, text in numbered:
        if "{ // callseq" in text:
            call = []
            while "} // callseq" not in (text := next(numbered)[1]):
                call.append(text)
            yield line, "call " + re.search(r"call\.uni.*?,\s*(\w+)", " ".join(call))[1]
        elif (text := text.partition("//")[0].strip(" \t;")) and text[0] not in ".{}":
            yield line, text


class _Body:
    def __init__(self, offsets):
        self.offsets, self.barriers = offsets, []

    def statement(self, text, line):
        if text.endswith(":"):
            return text.replace("$", "") + ";"
        guard, name, rest = re.fullmatch(r"(?:@(\S+)\s+)?(\S+)\s*(.*)", text).groups()
        operands = [each.strip() for each in rest.split(",")]
        try:
            code = self._control(name, operands, line) or self._data(name, operands, line)
        except KeyError:
            raise NotImplementedError(f"line {line} of the PTX is not emulated: {text}") from None
        return f"if ({guard.replace('%', '')}) {{ {code} }}" if guard else code

    def _control(self, name, operands, line):
        if name in ("bra", "bra.uni"):
            return f"goto {operands[0].replace('$', '')};"
        if name == "ret":
            return "return;"
        if (name, *operands) == ("call", "cudaCGGetIntrinsicHandle"):
            return ";"
        if stop := {("bar.sync", "0"): "AT_BLOCK", ("call", "cudaCGSynchronize"): "AT_GRID"}.get(
            (name, *operands)
        ):
            self.barriers.append(line)
            return f"wait_at({stop}, {line});"
        return None

    def _data(self, name, operands, line):
        operation, _, kind = name.rpartition(".")
        if operation in ("st", "st.global", "st.shared"):
            check, word = self._memory(operation, operands[0], kind, line)
            return f"{check} {word} = {self._value(operands[1], kind)};"
        check, target = "", operands[0].partition("|")[0]  # without a shuffle's flag
        if operation == "ld.param":
            number = int(re.search(r"(\d+)\]", operands[1])[1])
            value = f"*({_TYPES[kind]} *)(given + {number})"
        elif operation in ("ld", "ld.global", "ld.shared"):
            check, value = self._memory(operation, operands[1], kind, line)
        else:
            value = self._expression(operation, kind, operands[1:], line)
        if kind == "b64" and target.startswith("%fd"):
            value = f"as_double({value})"
        return f"{check} {target[1:]} = {value};"

    def _expression(self, operation, kind, operands, line):
        own = [self._value(each, kind) for each in operands]
        family, _, variant = operation.partition(".")
        if family == "setp":
            return _comparison(variant, kind, *own)
        if family == "cvt":
            rounding, _, to = variant.rpartition(".")
            formula = {"": "{0}", "rn": "{0}", "rzi": "truncated({0})"}[rounding]
            return f"({_TYPES[to]}){formula.format(*own)}"
        if operation == "selp":
            return f"{operands[2][1:]} ? {own[0]} : {own[1]}"
        if operation == "mul.wide":
            return f"({_TYPES[kind[0] + '64']}){own[0]} * {own[1]}"
        if operation in ("shl", "shr") and (operands[1].isdecimal() or kind[0] != "s"):
            bits, sign = self._value(operands[1], "u32"), "<<" if operation == "shl" else ">>"
            return f"{bits} < {kind[1:]} ? {own[0]} {sign} {bits} : 0"
        if operation == "bfi":
            mask = f"{(1 << int(operands[3])) - 1 << int(operands[2])}ull"
            return f"({own[1]} & ~{mask}) | ({own[0]} << {operands[2]} & {mask})"
        if operation == "shfl.sync.bfly":
            lane = f"(place->thread ^ {own[1]}) % 32"
            return f"{own[2]} == 31 ? exchange({own[0]}, {own[3]}, {line})[{lane}] : 0"
        if operation == "vote.sync.ballot":
            return f"ballot(exchange({own[0]}, {own[1]}, {line}))"
        formulas = _OF_ANY_TYPE | (_OF_REALS if kind == "f64" else _OF_WHOLE_NUMBERS)
        value = formulas[operation].format(*own)
        return f"({value}) & 1" if kind == "pred" else value

    def _value(self, operand, kind):
        if operand.startswith("0d"):
            operand = f"as_double(0x{operand[2:]}ull)"
        elif operand in self.offsets:
            operand = f"(shared + {self.offsets[operand]})"
        elif re.fullmatch(r"%[a-z]+\d+", operand):
            is_bits = operand.startswith("%fd") and kind == "b64"
            operand = f"as_bits({operand[1:]})" if is_bits else operand[1:]
        elif re.fullmatch(r"-?(\d+|0x[\dA-Fa-f]+)U?", operand):
            operand = f"{operand.rstrip('U')}ull"
        else:
            operand = _SPECIAL[operand]
        return f"(({_TYPES[kind]}){operand})"

    def _memory(self, operation, operand, kind, line):
        """The check of an access, and the word itself."""
        base, _, offset = operand.strip("[]").partition("+")
        address = f"{self._value(base, 'u64')} + ({offset or 0})"
        space, writes = operation[3:].upper() or "GENERIC", int(operation[0] == "s")
        check = f"if (checked) watch({address}, {int(kind[1:]) // 8}, {space}, {writes}, {line});"
        return check, f"*({_TYPES[kind]} *)({address})"


def _comparison(name, kind, left, right):
    unordered = f"isunordered({left}, {right})"
    if name in ("nan", "num"):
        return unordered if name == "nan" else f"!{unordered}"
    plain = f"{left} {_COMPARISONS[name.removesuffix('u')]} {right}"
    return f"{unordered} ? {int(name.endswith('u'))} : {plain}" if kind == "f64" else plain
