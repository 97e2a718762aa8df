"""PTX instructions as C statements: those that CuPy's kernels and ours compile to. Any other is an error."""

import re

_TYPE = re.compile(r"pred|[subf](8|16|32|64)")
_SPECIAL = {
    "%tid.x": "thread_index", "%ntid.x": "block_size", "%ctaid.x": "block_index", "%nctaid.x": "grid_size",
    "%laneid": "(thread_index % 32)", "WARP_SZ": "32",
    **{f"%{name}.{axis}": "1" if name[0] == "n" else "0"
       for name in ("tid", "ntid", "ctaid", "nctaid") for axis in "yz"},
}  # fmt: skip
_RULES = {}


def c_name(name):
    return "ptx_" + re.sub(r"\W", "_", name)


def bits_of(operand):
    """A register, a constant or a variable's address, as a u64."""
    operand = operand.strip()
    if operand in _SPECIAL:
        return f"(u64){_SPECIAL[operand]}"
    if operand.startswith("!"):
        return f"(u64)!{bits_of(operand[1:])}"
    if re.match(r"0[fFdD][0-9A-Fa-f]{8}", operand):
        return f"0x{operand[2:]}ull"
    return f"(u64){operand.rstrip('U')}ull" if re.match(r"-?\d", operand) else f"(u64){c_name(operand)}"


def _c_type(kind):
    return "u8" if kind == "pred" else kind.replace("b", "u")


def _parts(operand):
    return [part.strip() for part in operand.strip("{}() ").split(",") if part.strip()]


class Instruction:
    """`name.modifiers.types operands`. The first operand is where the result goes."""

    def __init__(self, opcode, operands):
        self.name, *self.modifiers = opcode.split(".")
        self.types = [word for word in self.modifiers if _TYPE.fullmatch(word)]
        self.operands = operands
        self.type = self.types[-1] if self.types else "pred"
        self.is_real = self.type[0] == "f"
        self.width = 8 if self.type == "pred" else int(self.type[1:])

    def has(self, *words):
        """The first of these modifiers that it has."""
        return next((word for word in words if word in self.modifiers), None)

    def __getitem__(self, place):
        return self.read(place, self.type)

    def read(self, place, kind):
        bits = bits_of(self.operands[place])
        if kind[0] != "f":
            return f"(({_c_type(kind)}){bits})"
        return f"as_{kind}(flushed({bits}))" if kind == "f32" and self.has("ftz") else f"as_{kind}({bits})"

    def write(self, value, kind=None, target=None):
        kind, target = kind or self.type, target or self.operands[0]
        if kind[0] != "f":
            value = f"({_c_type(kind)})({value})"
        else:
            value = (
                f"bits_{kind}(__builtin_fmin(__builtin_fmax({value}, 0), 1))"
                if self.has("sat")
                else f"bits_{kind}({value})"
            )
            value = f"flushed({value})" if kind == "f32" and self.has("ftz") else value
        return f"(void)({value});" if target == "_" else f"{c_name(target)} = {value};"

    def address(self, place):
        total = " + ".join(map(bits_of, self.operands[place].strip("[] ").split("+")))
        return f"(shared_memory + (u32)({total}))" if self.has("shared") else f"({total})"


def rule(*names):
    def register(function):
        _RULES.update(dict.fromkeys(names, function))
        return function

    return register


# Control


@rule("bra", "ret", "exit", "trap", "membar", "fence")
def _jump(op):
    if op.name == "bra":
        return f"goto {c_name(op.operands[0])};"
    return {"ret": "return;", "exit": "return;", "trap": "__builtin_trap();"}.get(op.name, "")


@rule("call")
def _call(op):
    (function,) = [operand for operand in op.operands if operand[0] != "("]
    pointers = [c_name(name) for operand in op.operands if operand[0] == "(" for name in _parts(operand)]
    return f"{c_name(function)}((void*[]){{{', '.join(pointers)}}});"


@rule("bar", "barrier")
def _barrier(op):
    return "warp_exchange(0);" if op.has("warp") else "block_barrier();"


@rule("vote")
def _vote(op):
    vote = bits_of(op.operands[1])
    return op.write(
        {"ballot": f"ballot({vote})", "any": f"ballot({vote}) != 0", "all": f"!ballot(!{vote})"}[op.modifiers[1]]
    )


@rule("shfl")
def _shuffle(op):
    """The fourth operand holds a mask of the lane's segment, and above or below it the last lane that may be read."""
    target, _, in_range = op.operands[0].partition("|")
    mode = op.has("up", "down", "bfly", "idx")
    source = {"up": "lane - by", "down": "lane + by", "bfly": "lane ^ by", "idx": "(lane & segment) | (by & ~segment)"}
    return (
        f"int by = {op[2]} & 31, segment = {op[3]} >> 8 & 31, edge = {op[3]} & 31;"
        f"const u64* values = warp_exchange({op[1]}); int lane = thread_index % 32, from = {source[mode]};"
        f"int valid = from {'>=' if mode == 'up' else '<='} ((lane & segment) | (edge & ~segment));"
        + op.write("values[valid ? from : lane]", target=target)
        + (op.write("valid", "pred", in_range) if in_range else "")
    )


# Memory and registers


@rule("ld", "st")
def _load_or_store(op):
    place = int(op.name == "ld")
    kind = f"u{op.width}" if op.is_real else _c_type(op.type)
    statements = [f"{kind}* cell = ({kind}*){op.address(place)};"]
    for item, value in enumerate(_parts(op.operands[1 - place])):
        statements.append(op.write(f"cell[{item}]", kind, value) if place else f"cell[{item}] = {bits_of(value)};")
    return "".join(statements)


@rule("atom", "red")
def _atomic(op):
    """Only one thread runs at a time, so nothing more is needed."""
    op.operands = op.operands if op.name == "atom" else ["_", *op.operands]
    value, kind = op[2], _c_type(op.type)
    updates = {
        "add": f"old + {value}", "and": f"old & {value}", "or": f"old | {value}", "xor": f"old ^ {value}",
        "exch": value,
        "min": f"old < {value} ? old : {value}", "max": f"old > {value} ? old : {value}",
        "cas": f"old == {value} ? {op[-1]} : old",
    }  # fmt: skip
    return f"{kind} *cell = ({kind}*){op.address(1)}, old = *cell; *cell = {updates[op.has(*updates)]};" + op.write(
        "old"
    )


@rule("mov")
def _move(op):
    """Braces on the left split a register into parts, and on the right they join parts."""
    targets, sources = map(_parts, op.operands)
    step = op.width // max(len(targets), len(sources))
    whole = " | ".join(f"(u64)(u{step}){bits_of(part)} << {step * i}" for i, part in enumerate(sources))
    if len(sources) == 1:
        whole = bits_of(sources[0]) + " & 1" * (op.type == "pred")
    kind = f"u{op.width // len(targets)}"
    return f"u64 whole = {whole};" + "".join(
        op.write(f"whole >> {step * i}", kind, part) for i, part in enumerate(targets)
    )


@rule("cvta")
def _change_space(op):
    return op.write(f"{op[1]} {'-' if op.has('to') else '+'} (u64)shared_memory" if op.has("shared") else op[1])


@rule("selp")
def _select(op):
    return (
        f"{c_name(op.operands[0])} = {bits_of(op.operands[3])} ? {bits_of(op.operands[1])} : {bits_of(op.operands[2])};"
    )


@rule("cvt")
def _convert(op):
    """A float that becomes an integer saturates, and NaN becomes 0."""
    target, source = op.types
    roundings = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
    value = op.read(1, source)
    if rounding := op.has(*roundings):
        value = f"__builtin_{roundings[rounding]}({value})"
    if source[0] != "f" or target[0] == "f":
        return op.write(value, target)
    width = int(target[1:])
    low, high = (-(2 ** (width - 1)), 2 ** (width - 1) - 1) if target[0] == "s" else (0, 2**width - 1)
    limited = f"x != x ? 0 : x <= {low}.0 ? {low}ull : x >= {high}.0 ? {high}ull : (u64)({target})x"
    return f"f64 x = {value};" + op.write(limited, target)


# Arithmetic


def _with_carry(op):
    """A step of an addition or a product that is wider than a register."""
    a, b, *addend = (f"(u128){op.read(place, f'u{op.width}')}" for place in range(1, len(op.operands)))
    incoming = "carry" if op.name.endswith("c") else "0"
    if addend:
        a = f"(u128)(u{op.width})({a} * {b} >> {op.width if op.has('hi') else 0})"
        b = addend[0]
    total = f"{a} - {b} - {incoming}" if op.name.startswith("sub") else f"{a} + {b} + {incoming}"
    return f"u128 total = {total};" + f"carry = total >> {op.width} & 1;" * bool(op.has("cc")) + op.write("total")


@rule("add", "sub", "addc", "subc")
def _add(op):
    if op.has("cc") or op.name.endswith("c"):
        return _with_carry(op)
    return op.write(f"{op[1]} {'+' if op.name == 'add' else '-'} {op[2]}")


@rule("mul", "mad", "fma", "madc")
def _multiply(op):
    fused = len(op.operands) == 4
    if op.has("cc") or op.name == "madc":
        return _with_carry(op)
    if op.is_real and fused:
        if op.has("rm") and op.type == "f32":
            return op.write(f"rounded_down((f64){op[1]} * {op[2]} + {op[3]})")
        return op.write(f"__builtin_fma{'f' * (op.type == 'f32')}({op[1]}, {op[2]}, {op[3]})")
    if op.is_real:
        return op.write(f"{op[1]} * {op[2]}")
    double = f"{_c_type(op.type)[0]}{2 * op.width}"
    product = f"(({double}){op[1]} * {op[2]} >> {op.width if op.has('hi') else 0})"
    return op.write(f"{product} + {bits_of(op.operands[3])}" if fused else product, double if op.has("wide") else None)


@rule("div", "rem")
def _divide(op):
    quotient = f"{op[1]} {'/' if op.name == 'div' else '%'} {op[2]}"
    return op.write(quotient if op.is_real else f"{op[2]} ? {quotient} : -1")


@rule("min", "max")
def _extreme(op):
    if op.is_real:
        return op.write(f"__builtin_f{op.name}({op[1]}, {op[2]})")
    return op.write(f"{op[1]} {'<' if op.name == 'min' else '>'} {op[2]} ? {op[1]} : {op[2]}")


_FORMULAS = {
    "neg": "-{1}", "and": "{1} & {2}", "or": "{1} | {2}", "xor": "{1} ^ {2}", "rcp": "1.0 / {1}",
    "sqrt": "__builtin_sqrt({1})", "rsqrt": "1 / __builtin_sqrt({1})", "ex2": "__builtin_exp2({1})",
    "lg2": "__builtin_log2({1})", "sin": "__builtin_sin({1})", "cos": "__builtin_cos({1})",
    "copysign": "__builtin_copysign({2}, {1})", "prmt": "picked_bytes((u64){2} << 32 | {1}, {3})",
    "brev": "reversed_bits({1}, {width})",
}  # fmt: skip


@rule(*_FORMULAS)
def _formula(op):
    return op.write(_FORMULAS[op.name].format(*(op[place] for place in range(len(op.operands))), width=op.width))


@rule("abs")
def _magnitude(op):
    return op.write(f"__builtin_fabs({op[1]})" if op.is_real else f"{op[1]} < 0 ? -{op[1]} : {op[1]}")


@rule("setp")
def _compare(op):
    """For floats, a "u" after the comparison makes it true of NaN."""
    (test, *_), (_, _, _) = op.modifiers, op.operands
    signs = {
        "eq": "==",
        "ne": "!=",
        "lt": "<",
        "le": "<=",
        "gt": ">",
        "ge": ">=",
        "lo": "<",
        "ls": "<=",
        "hi": ">",
        "hs": ">=",
    }
    unordered = f"__builtin_isunordered((f64){op[1]}, (f64){op[2]})" if op.is_real else "0"
    if test in ("nan", "num"):
        return op.write(unordered if test == "nan" else f"!{unordered}", "pred")
    plain = f"{op[1]} {signs[test[:2]]} {op[2]}"
    return op.write(f"{unordered} || {plain}" if test.endswith("u") else f"!{unordered} && {plain}", "pred")


@rule("testp")
def _classify(op):
    test = {"finite": "isfinite", "infinite": "isinf", "notanumber": "isnan"}[op.modifiers[0]]
    return op.write(f"__builtin_{test}({op[1]}) != 0", "pred")


# Bits


@rule("not")
def _invert(op):
    return op.write(f"{'!' if op.type == 'pred' else '~'}{op[1]}")


@rule("shl", "shr")
def _shift(op):
    """Shifts beyond the width are allowed, so they are done in 128 bits."""
    by = f"({op.read(2, 'u32')} < {op.width} ? {op.read(2, 'u32')} : {op.width})"
    return op.write(f"({_c_type(op.type)[0]}128){op[1]} {'<<' if op.name == 'shl' else '>>'} {by}")


@rule("shf")
def _funnel_shift(op):
    both = f"((u64){op[2]} << 32 | {op[1]})"
    by = f"({op[3]} & 31)" if op.has("wrap") else f"({op[3]} < 32 ? {op[3]} : 32)"
    return op.write(f"{both} << {by} >> 32" if op.has("l") else f"{both} >> {by}")


@rule("popc", "clz", "bfind")
def _count_bits(op):
    zeros = f"(__builtin_clzll({op[1]}) - {64 - op.width})"
    counts = {
        "popc": f"__builtin_popcountll({op[1]})",
        "clz": f"{op[1]} ? {zeros} : {op.width}",
        "bfind": f"{op[1]} ? {zeros if op.has('shiftamt') else f'{op.width - 1} - {zeros}'} : -1",
    }
    return op.write(counts[op.name], "u32")


@rule("bfe", "bfi")
def _bit_field(op):
    start, length = op.read(-2, "u8"), op.read(-1, "u8")
    if op.name == "bfe":
        return op.write(f"({op.type[0]}64)((u64){op[1]} << (64 - {start} - {length})) >> (64 - {length})")
    return f"u64 field = ((1ull << {length}) - 1) << {start};" + op.write(
        f"({op[2]} & ~field) | ((u64){op[1]} << {start} & field)"
    )


def translate_instruction(text):
    guard, opcode, rest = re.match(r"(?:@(\S+)\s+)?([\w.:]+)\s*(.*)", text, re.DOTALL).groups()
    op = Instruction(opcode, [operand.strip() for operand in re.findall(r"\{[^}]*\}|\([^)]*\)|[^,\s][^,]*", rest)])
    if op.name not in _RULES:
        raise NotImplementedError(f"The simulator has no rule for {opcode}.")
    return (f"if ({bits_of(guard)}) " if guard else "") + f"{{ {_RULES[op.name](op)} }}"
