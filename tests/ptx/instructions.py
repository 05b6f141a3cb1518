"""The meaning of each PTX instruction, as a C statement. See NVIDIA's PTX ISA manual.

An instruction or a modifier that is not listed here is an error, never a guess.
"""

import re

from ptx.parse import bits_of, callee

OPERATORS = {"add": "+", "sub": "-", "mul": "*", "and": "&", "or": "|", "xor": "^"}
COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
ROUNDINGS = {"rni": "rint", "rmi": "floor", "rpi": "ceil", "rzi": "trunc"}
ATOMICS = {"add": "old + given", "exch": "given", "max": "old > given ? old : given"}
SPECIAL = {"%tid.x": "thread", "%ntid.x": "threads", "%ctaid.x": "block", "%nctaid.x": "blocks"}
# {0}, {1} and {2} are the operands, and {f} is the suffix of C's functions for that precision.
ON_FLOATS = {
    "div": "{0} / {1}",
    "rcp": "1 / {0}",
    "neg": "-{0}",
    "abs": "fabs{f}({0})",
    "fma": "fma{f}({0}, {1}, {2})",
    "min": "fmin{f}({0}, {1})",
    "max": "fmax{f}({0}, {1})",
    "copysign": "copysign{f}({1}, {0})",
    "sqrt": "sqrt{f}({0})",
    "rsqrt": "1 / sqrt({0})",
    "ex2": "exp2f({0})",
    "lg2": "log2f({0})",
}
ON_INTEGERS = {
    "div": "{1} ? {0} / {1} : ptx_divided_by_zero({site})",
    "rem": "{1} ? {0} % {1} : ptx_divided_by_zero({site})",
    "neg": "-{0}",
    "abs": "{0} < 0 ? -{0} : {0}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "prmt": "permute_bytes({0}, {1}, {2})",
}
KNOWN_MODIFIERS = {
    *("ftz", "rn", "approx", "lo", "hi", "wide", "cc", "uni", "sync", "to", "nc", "v2", "v4"),
    *("global", "local", "shared", "const", "param", "bfly", "l", "r", "wrap", "num", "nan", "pred"),
    *ROUNDINGS, *ATOMICS, *COMPARISONS, *(f"{name}u" for name in COMPARISONS),
}  # fmt: skip


def c_name(name):
    return name.replace("%", "r_").replace("$", "_")


def c_type(type_name):
    return f"u{bits_of(type_name)}" if type_name[0] in "bp" else type_name


def _items(operand):
    """Of a vector in braces, or of a list in brackets."""
    return re.findall(r"[^,\s(){}]+", operand)


def _reinterpret(value, source, target):
    """Between a float and an integer the bits are kept. Between integers the value is."""
    if source[0] == "f" and target[0] != "f":
        value = f"bits_of_{source}({value})"
    if source[0] != "f" and target[0] == "f":
        return f"{target}_of_bits({value})"
    return f"({target}){value}"


class Statement:
    """One instruction, among registers of the given C types. `site` names it in a fault."""

    def __init__(self, instruction, registers, site):
        self.own, self.registers, self.site = instruction, registers, site
        self.operands, self.modifiers = instruction.operands, instruction.modifiers

    def read(self, operand, type_name=None):
        target = c_type(type_name or self.own.type)
        if operand in SPECIAL:
            return f"({target})ptx_place.{SPECIAL[operand]}"
        if operand[:2] in ("0f", "0d"):
            return _reinterpret(f"0x{operand[2:]}ull", "u64", target)
        if re.match(r"-?\d", operand):
            return f"({target}){operand.rstrip('U')}ull"
        return _reinterpret(c_name(operand), self.registers.get(operand, "u64"), target)

    def write(self, operand, value, type_name=None):
        source = c_type(type_name or self.own.type)
        result = _reinterpret(f"({source})({value})", source, self.registers[operand])
        return f"{c_name(operand)} = {result};"

    def result(self, value, type_name=None):
        return self.write(self.operands[0], value, type_name)

    def inputs(self, type_name=None):
        return [self.read(operand, type_name) for operand in self.operands[1:]]

    def code(self):
        own = self.own
        known = all(m in KNOWN_MODIFIERS or re.fullmatch(r"[bsuf]\d+", m) for m in self.modifiers)
        method = getattr(self, f"_{own.name}", self._arithmetic)
        if not known or (code := method()) is None:
            raise NotImplementedError(f"{own.function} has an unknown instruction: {own.text}")
        return f"if ({c_name(own.guard)}) {{ {code} }}" if own.guard else code

    # Control

    def _bra(self):
        return f"goto {c_name(self.operands[0])};"

    def _ret(self):
        return "goto end;"

    def _call(self):
        arguments = [item for each in self.operands if each[0] == "(" for item in _items(each)]
        return f"{callee(self.own)}({', '.join(arguments)});"

    def _bar(self):
        return f"ptx_barrier({self.site});" if self.operands == ("0",) else None

    def _shfl(self):
        value, distance, last_lane, mask = self.inputs()
        whole_warp = f"{last_lane} == 31 && {mask} == ~0u"
        target, _, in_range = self.operands[0].partition("|")
        code = self.write(target, f"ptx_shuffle({value}, {distance}, {whole_warp}, {self.site})")
        return code + (self.write(in_range, "1", "pred") if in_range else "")

    # Memory

    def _pointer(self, operand, count, kind):
        """Declares `at`, which points to `count` values."""
        base, offset = re.fullmatch(r"\[([^+]+)(?:\+(-?\d+))?\]", operand).groups("0")
        element, size = c_type(self.own.type), count * bits_of(self.own.type) // 8
        if "param" in self.modifiers:
            return f"{element}* at = (void*)({base} + {offset});"
        address = f"{self.read(base, 'u64')} + {offset}"
        if "shared" in self.modifiers:
            address = f"ptx_shared + (u32)({address})"
        return f"{element}* at = ptx_access({address}, {size}, {kind}, {self.site});"

    def _ld(self):
        targets = _items(self.operands[0])
        loads = (self.write(target, f"at[{i}]") for i, target in enumerate(targets))
        return f"{{ {self._pointer(self.operands[1], len(targets), 'LOAD')} {' '.join(loads)} }}"

    def _st(self):
        values = _items(self.operands[1])
        stores = (f"at[{i}] = {self.read(value)};" for i, value in enumerate(values))
        return f"{{ {self._pointer(self.operands[0], len(values), 'STORE')} {' '.join(stores)} }}"

    def _atom(self):
        values = f"{c_type(self.own.type)} old = *at, given = {self.read(self.operands[2])};"
        update = f"*at = {ATOMICS[self.modifiers[-2]]}; {self.result('old')}"
        return f"{{ {self._pointer(self.operands[1], 1, 'ATOMIC')} {values} {update} }}"

    def _cvta(self):
        """Only shared memory has addresses of its own here."""
        sign = "-" if "to" in self.modifiers else "+"
        shift = f" {sign} ptx_shared" if "shared" in self.modifiers else ""
        return self.result(self.inputs()[0] + shift)

    # Moves, conversions and choices

    def _mov(self):
        target, source = map(_items, self.operands)
        if self.own.type == "pred":
            return self.result(f"{self.read(source[0])} != 0")
        part = bits_of(self.own.type) // max(len(target), len(source))
        if len(target) > 1:
            parts = (
                self.write(t, f"whole >> {part * i}", f"u{part}") for i, t in enumerate(target)
            )
            return f"{{ u64 whole = {self.read(source[0])}; {' '.join(parts)} }}"
        if len(source) > 1:
            parts = (f"(u64){self.read(s, f'u{part}')} << {part * i}" for i, s in enumerate(source))
            return self.result(" | ".join(parts))
        return self.result(self.read(source[0]))

    def _cvt(self):
        (target, source), value = self.modifiers[-2:], self.inputs()[0]
        if rounding := ROUNDINGS.get(self.modifiers[0]):
            value = f"{rounding}{'f' * (source == 'f32')}({value})"
        if source[0] == "f" and target[0] != "f":
            value = f"saturated_{target}({value})"
        return self.result(value, target)

    def _setp(self):
        (a, b), test = self.inputs(), self.modifiers[0]
        if test in ("nan", "num"):
            return self.result(f"{'!' * (test == 'num')}isunordered({a}, {b})", "pred")
        holds = f"{a} {COMPARISONS[test[:2]]} {b}"
        if test.endswith("u"):
            holds = f"isunordered({a}, {b}) || {holds}"
        elif test == "ne" and self.own.type[0] == "f":
            holds = f"islessgreater({a}, {b})"
        return self.result(holds, "pred")

    def _selp(self):
        return self.result("{} ? {} : {}".format(c_name(self.operands[3]), *self.inputs()[:2]))

    # Bits

    def _not(self):
        return self.result(("!" if self.own.type == "pred" else "~") + self.inputs()[0])

    def _shl(self):
        value, count = self.inputs()[0], self.read(self.operands[2], "u32")
        return self.result(f"{count} < {bits_of(self.own.type)} ? {value} << {count} : 0")

    def _shr(self):
        value, count = self.inputs()[0], self.read(self.operands[2], "u32")
        beyond = f"-({value} < 0)" if self.own.type[0] == "s" else "0"
        return self.result(f"{count} < {bits_of(self.own.type)} ? {value} >> {count} : {beyond}")

    def _shf(self):
        low, high, count = self.inputs()
        shift = f"<< ({count} & 31) >> 32" if "l" in self.modifiers else f">> ({count} & 31)"
        return self.result(f"((u64){high} << 32 | {low}) {shift}")

    def _bfi(self):
        field, rest, position, length = self.inputs()
        mask = f"(((1ull << {length}) - 1) << {position})"
        return self.result(f"({rest} & ~{mask}) | ({field} << {position} & {mask})")

    def _clz(self):
        value, bits = self.inputs()[0], bits_of(self.own.type)
        return self.result(f"{value} ? __builtin_clzll({value}) - {64 - bits} : {bits}", "u32")

    # Arithmetic

    def _with_carry(self):
        """add, sub and mad of 32 bits. A name that ends in c takes the carry, and .cc sets it."""
        name, (*factors, last) = self.own.name, self.inputs("u32")
        value = f"(u64){factors[0]}"
        if name.startswith("mad"):
            value = f"(u64)(u32)({value} * {factors[1]} >> {32 * ('hi' in self.modifiers)})"
        sign = "-" if name.startswith("sub") else "+"
        value += f" {sign} {last}" + f" {sign} carry" * name.endswith("c")
        sets = "carry = sum >> 32 & 1;" * ("cc" in self.modifiers)
        code = f"{{ u64 sum = {value}; {self.result('sum')} {sets} }}"
        return code if self.own.type == "u32" else None

    def _integer_product(self):
        kind, bits = self.own.type[0], bits_of(self.own.type)
        wide, (a, b, *_) = f"{kind}{2 * bits}", self.inputs()
        product = f"({wide}){a} * ({wide}){b}" if "lo" not in self.modifiers else f"{a} * {b}"
        if "hi" in self.modifiers:
            product = f"({product} >> {bits})"
        target = wide if "wide" in self.modifiers else self.own.type
        addend = f" + {self.read(self.operands[3], target)}" if self.own.name == "mad" else ""
        return self.result(product + addend, target)

    def _arithmetic(self):
        name, is_float = self.own.name, bool(self.modifiers) and self.own.type[0] == "f"
        if name in ("addc", "subc", "madc") or "cc" in self.modifiers:
            return self._with_carry()
        if name in ("mul", "mad") and not is_float:
            return self._integer_product()
        if name in OPERATORS:
            return self.result(f" {OPERATORS[name]} ".join(self.inputs()))
        if not (formula := (ON_FLOATS if is_float else ON_INTEGERS).get(name)):
            return None
        value = formula.format(*self.inputs(), f="f" * (self.own.type == "f32"), site=self.site)
        if "approx" in self.modifiers and self.own.type == "f64":  # only its upper half is given
            value = f"f64_of_bits(bits_of_f64({value}) >> 32 << 32)"
        return self.result(value)
