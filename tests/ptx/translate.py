"""Translate one PTX kernel into a C function, an instruction at a time.

The translator knows the instructions that LLVM makes of our kernels, with the meanings of NVIDIA's
PTX ISA, and refuses any other by name. Approximate instructions, such as `div.full`, give the exact
result. `block.h` has the helpers that the C function calls.
"""

import re
from typing import NamedTuple

C_TYPES = {
    "f32": "float",
    "f64": "double",
    "pred": "_Bool",
    **{f"s{bits}": f"int{bits}_t" for bits in (8, 16, 32, 64)},
    **{f"{kind}{bits}": f"uint{bits}_t" for kind in "ub" for bits in (8, 16, 32, 64)},
}
SPECIAL_REGISTERS = {
    "%tid.x": "thread",
    "%tid.y": "0",
    "%tid.z": "0",
    "%ctaid.x": "block[0]",
    "%ctaid.y": "block[1]",
    "%ctaid.z": "block[2]",
}
# C expressions of the operands a, b and c, by opcode.
OF_ANY_TYPE = {"add": "{a} + {b}", "sub": "{a} - {b}", "mul": "{a} * {b}", "div": "{a} / {b}"}
OF_INTEGERS = OF_ANY_TYPE | {
    "mad": "{a} * {b} + {c}",
    "rem": "{a} % {b}",
    "neg": "-{a}",
    "abs": "{a} < 0 ? -{a} : {a}",
    "min": "{a} < {b} ? {a} : {b}",
    "max": "{a} > {b} ? {a} : {b}",
    "and": "{a} & {b}",
    "or": "{a} | {b}",
    "xor": "{a} ^ {b}",
    "not": "sizeof({a}) == 1 ? !{a} : ~{a}",  # only a predicate has one byte
    "shl": "(uint32_t){b} < 64 ? (uint64_t){a} << {b} : 0",
    "shr": "(__int128){a} >> ((uint32_t){b} < 64 ? {b} : 64)",
}
OF_FLOATS = OF_ANY_TYPE | {  # {f} is the ending of the C function for this type
    "fma": "fma{f}({a}, {b}, {c})",
    "add.rz": "add_towards_zero({a}, {b}, nextafter{f})",
    "fma.rm": "fma_down({a}, {b}, {c})",
    "neg": "-{a}",
    "abs": "fabs{f}({a})",
    "min": "fmin{f}({a}, {b})",
    "max": "fmax{f}({a}, {b})",
    "min.NaN": "isunordered({a}, {b}) ? NAN : fmin{f}({a}, {b})",
    "max.NaN": "isunordered({a}, {b}) ? NAN : fmax{f}({a}, {b})",
    "copysign": "copysign{f}({b}, {a})",
    "rcp": "1 / {a}",
    "sqrt": "sqrt{f}({a})",
    "rsqrt": "1 / sqrt{f}({a})",
    "ex2": "exp2{f}({a})",
    "lg2": "log2{f}({a})",
}
WITHOUT_EFFECT = {"rn", "lo", "approx", "full", "ftz"}  # modifiers of those opcodes
COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
COMPARISONS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
ROUNDINGS = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
# NVIDIA's sin and cos use these only for arguments above 100,000. To reach one is a fault here.
UNREACHED = re.compile(r"\b(call|madc|mad\.lo\.cc|shf|(ld|st)\.local|st\.param)\b|\[retval")


class Instruction(NamedTuple):
    """One PTX instruction, such as `@%p1 add.f32 %r4, %r3, %r2`."""

    guard: str  # a predicate, perhaps after "!"; empty if there is none
    opcode: str
    modifiers: list[str]  # the last is the type
    operands: list[str]  # the first is the destination
    used_bytes: int  # a mask. LLVM widens a load to a whole vector, and marks what it added.

    @staticmethod
    def parsed(statement):
        parts = r"(?s)(?:used_bytes_mask (\w+)\s+)?(?:@(\S+)\s+)?(\S+)\s*(.*)"
        mask, guard, name, rest = re.fullmatch(parts, statement).groups("")
        opcode, *modifiers = name.split(".")
        operands = re.findall(r"\{[^}]*\}|[^,\s]+", rest)
        return Instruction(guard, opcode, modifiers, operands, int(mask or "-1", 0))


def bits(operand):
    """Return a C expression for an operand's bits."""
    if operand in SPECIAL_REGISTERS:
        return SPECIAL_REGISTERS[operand]
    if operand.startswith("!"):
        return f"!{bits(operand[1:])}"
    if re.fullmatch(r"%\w+|tmp", operand):
        return f"r_{operand.lstrip('%')}"
    if re.fullmatch(r"0[fd][0-9A-F]+", operand):
        return f"0x{operand[2:]}ull"
    if re.fullmatch(r"-?(0x[0-9A-Fa-f]+|\d+)U?", operand):
        return f"(Register){operand.rstrip('U')}ull"
    if re.search("sh?mem|__local_depot", operand):  # the shared and the local memory start at 0
        return "0"
    if operand.startswith("__cudart_"):  # one of `tables`
        return f"(Register){operand}"
    raise NotImplementedError(f"the operand {operand}")


def value(operand, kind):
    """Return a C expression for an operand as a number of the PTX type `kind`."""
    return (
        f"as_{kind}({bits(operand)})" if kind[0] == "f" else f"(({C_TYPES[kind]}){bits(operand)})"
    )


def assigned(register, kind, expression):
    """Return a C statement that stores `expression`, of the PTX type `kind`, in a register."""
    stored = f"from_{kind}" if kind[0] == "f" else f"({C_TYPES[kind]})"
    return f"{bits(register)} = {stored}({expression});"


def registers_in(operand):
    return re.findall(r"[^{},\s]+", operand)


def arithmetic(instruction):
    _, opcode, (*modifiers, kind), (result, *sources), _ = instruction
    if modifiers == ["hi"] and opcode == "mul":
        a, b = (f"(__int128){value(source, kind)}" for source in sources)
        return assigned(result, kind, f"{a} * {b} >> {kind[1:]}")
    values = [value(source, kind) for source in sources]
    if modifiers == ["wide"]:  # a product of twice the width
        kind, modifiers = f"{kind[0]}{2 * int(kind[1:])}", []
        values = [
            f"({C_TYPES[kind]}){values[0]}",
            values[1],
            *(value(c, kind) for c in sources[2:]),
        ]
    name = ".".join([opcode, *(word for word in modifiers if word not in WITHOUT_EFFECT)])
    table = OF_FLOATS if kind[0] == "f" else OF_INTEGERS
    if name not in table:
        raise NotImplementedError(f"the instruction {name}.{kind}")
    named = dict(zip("abc", values, strict=False))
    return assigned(result, kind, table[name].format(f="f" * (kind == "f32"), **named))


def memory_access(instruction):
    _, opcode, modifiers, operands, _ = instruction
    writing, space, width = opcode == "st", modifiers[0], int(modifiers[-1][1:])
    address, data = operands if writing else operands[::-1]
    if space.startswith("param"):
        return f"{bits(data)} = buffers[{address.strip('[]').rpartition('_')[2]}].start;"
    if space not in ("global", "shared"):
        raise NotImplementedError(f"the memory {space}")
    base, _, offset = address.strip("[]").partition("+")
    registers, size = registers_in(data), width // 8
    used = [n for n in range(len(registers)) if instruction.used_bytes >> n * size & 1]
    moves = (
        f"at[{n}] = {bits(registers[n])};" if writing else f"{bits(registers[n])} = at[{n}];"
        for n in used
        if registers[n] != "_"
    )
    sizes = f"{len(registers) * size}, {(used[-1] + 1) * size}"
    pointer = f"in_{space}({bits(base)} + ({offset or 0}), {sizes}, {int(writing)})"
    return f"uint{width}_t *at = {pointer}; {' '.join(moves)}"


def move(instruction):
    """Translate `mov`, which can also pack two halves into a register, or unpack them."""
    kind, (result, source) = instruction.modifiers[-1], instruction.operands
    if result.startswith("{"):
        half, parts = int(kind[1:]) // 2, enumerate(registers_in(result))
        shifted = ((part, f"{bits(source)} >> {n * half}") for n, part in parts if part != "_")
        return " ".join(assigned(part, f"b{half}", expression) for part, expression in shifted)
    if source.startswith("{"):
        half = int(kind[1:]) // 2
        low, high = (value(part, f"b{half}") for part in registers_in(source))
        return assigned(result, kind, f"{low} | (Register){high} << {half}")
    return assigned(result, kind, value(source, kind))


def comparison(instruction):
    _, _, (test, *others, kind), (result, *sources), _ = instruction
    a, b = (value(source, kind) for source in sources[:2])
    unordered = f"isunordered({a}, {b})" if kind[0] == "f" else "0"
    if test in ("nan", "num"):
        holds = "!" * (test == "num") + unordered
    else:  # a test that ends in "u" holds for NaN too
        holds = f"({unordered} ? {int(len(test) == 3)} : {a} {COMPARISONS[test[:2]]} {b})"
    for joined_by in set(others) - WITHOUT_EFFECT:  # "and", "or" or "xor", with one more predicate
        holds = OF_INTEGERS[joined_by].format(a=f"!!{holds}", b=bits(sources[2]))
    return assigned(result, "pred", holds)


def conversion(instruction):
    _, _, (*modifiers, result_kind, source_kind), (result, source), _ = instruction
    expression = value(source, source_kind)
    for word in set(modifiers) - WITHOUT_EFFECT:
        if word == "sat":
            expression = f"fmin(fmax({expression}, 0), 1)"
        else:
            expression = f"{ROUNDINGS[word]}({expression})"
    return assigned(result, result_kind, expression)


def selection(instruction):
    result, if_true, if_false, flag = map(bits, instruction.operands)
    return f"{result} = {flag} ? {if_true} : {if_false};"


def shuffle(instruction):
    result, source, lane = instruction.operands[:3]
    lanes = {"bfly": f"thread ^ {bits(lane)}", "idx": bits(lane)}
    return f"{bits(result)} = shuffled({bits(source)}, {lanes[instruction.modifiers[1]]});"


def election(instruction):
    """Translate `elect`, which chooses one thread in each warp."""
    return assigned(instruction.operands[0].partition("|")[2], "pred", "thread % WARP == 0")


def label(name):
    return name.replace("$", "_")


SPECIAL_OPCODES = {
    "ld": memory_access,
    "st": memory_access,
    "mov": move,
    "cvta": move,  # the host has one address space
    "setp": comparison,
    "cvt": conversion,
    "selp": selection,
    "shfl": shuffle,
    "elect": election,
    "bra": lambda instruction: f"goto {label(instruction.operands[0])};",
    "bar": lambda _: "barrier();",
    "barrier": lambda _: "barrier();",
    "fence": lambda _: "",  # one thread runs at a time
    "ret": lambda _: "return;",
}


def statements(ptx):
    """Return the labels, which end in ":", and the instructions of the only kernel in `ptx`."""
    (body,) = re.findall(r"(?ms)\.entry .*?^\{$(.*?)^\}$", ptx)
    body = re.sub(r"(?m)//.*|^\s*\.loc\s.*|^\s*[{}]\s*(?=$|\.reg|//)|(?<=;)\s*\}", "", body)
    body = re.sub(r'\.pragma "(used_bytes_mask \w+)";', r"\1", body)  # joins the next instruction
    parts = (part.strip() for part in re.sub(r"(?m):\s*$", ":;", body).split(";"))
    return [statement for statement in parts if statement and not statement.startswith(".")]


def tables(ptx):
    """Return C definitions of the constant tables that NVIDIA's mathematical functions read."""
    found = re.findall(r"(?m)^\.global \.align (\d+) \.b8 (__cudart_\w+)(\[\d+\] = .*)", ptx)
    arrays = "".join(f"static _Alignas({n}) uint8_t {name}{rest}\n" for n, name, rest in found)
    entries = "".join(f"{{(Register){name}, sizeof {name}}}, " for _, name, _ in found)
    return f"{arrays}const Buffer tables[] = {{{entries}{{0}}}};\n"


def translate(ptx):
    """Return the source of the C function `kernel`."""
    lines = []
    for statement in statements(ptx):
        if statement.endswith(":"):
            lines.append(f"{label(statement)};")
            continue
        instruction = Instruction.parsed(statement)
        if UNREACHED.search(statement):
            code = f'fail("an instruction that the runner lacks, {statement.split()[0]}", 0);'
        else:
            code = SPECIAL_OPCODES.get(instruction.opcode, arithmetic)(instruction)
        guard = f"if ({bits(instruction.guard)}) " if instruction.guard else ""
        lines.append(f"{guard}{{ {code} }}")
    body = "\n".join(lines)
    registers = ", ".join(f"{name} = 0" for name in sorted(set(re.findall(r"\br_\w+", body))))
    return f"{tables(ptx)}static void kernel(void) {{\nRegister {registers};\n{body}\n}}\n"
