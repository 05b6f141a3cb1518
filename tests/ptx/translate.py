"""Write a PTX module as C, with one function for each of its own. See runtime.h."""

import re

from ptx.instructions import Statement, c_name, c_type
from ptx.parse import Instruction, bits_of

GUARD = 256  # bytes between variables in shared memory, which no access may touch


def _declared(function):
    """The C type of each register that is declared singly, and of each numbered family."""
    types = {}
    for line in function.body:
        if isinstance(line, str) and (found := re.fullmatch(r"\.reg \.(\w+) (.*)", line)):
            types |= dict.fromkeys(re.findall(r"%?[A-Za-z_]\w*", found[2]), c_type(found[1]))
    return types


def _registers(function):
    types, used = _declared(function), {}
    for each in function.body:
        if isinstance(each, Instruction):
            for name in re.findall(r"%?[A-Za-z_]\w*", each.text.replace(".", "_")):
                if kind := types.get(name) or types.get(name.rstrip("0123456789")):
                    used[name] = kind
    return used


def _signature(function):
    if function.is_kernel:
        return f"void kernel_{function.name}(u64* arguments)"
    return f"static void {function.name}({', '.join(f'u8* {n}' for _, n in function.parameters)})"


def _function(function):
    registers, block, frame = _registers(function), None, 0
    yield f"{_signature(function)} {{ u32 carry;"
    if function.is_kernel:
        for index, (_, name) in enumerate(function.parameters):
            yield f"u8* {name} = (u8*)(arguments + {index});"
    for name, kind in registers.items():
        yield f"{kind} {c_name(name)} = {'NAN' if kind[0] == 'f' else 1};"
    for each in function.body:
        if isinstance(each, Instruction):
            if each.block != block:
                block = each.block
                yield f"++ptx_counts[{block}];"
            yield Statement(each, registers, each.number).code()
        elif each in "{}" or each.endswith(":"):
            yield f"{c_name(each)};"
        elif found := re.fullmatch(r"\.local .* (\w+)\[(\d+)\]", each):
            frame = found[2]
            yield f"const u64 {found[1]} = ptx_push({frame});"
        elif found := re.fullmatch(r"\.param .* (\w+)(?:\[(\d+)\])?", each):
            yield f"_Alignas(16) u8 {found[1]}[{found[2] or 8}];"
    yield f"end: {f'ptx_pop({frame})' if frame else ''}; }}"


def _variables(module):
    """Their addresses, `load_module` to place the global ones, and the shared ones' extents."""
    named = {name for each in module.instructions for name in re.findall(r"[\w$]+", each.text)}
    loads, extents, offset = [], [], GUARD
    for variable in (v for v in module.variables if v.name in named):
        name, size = c_name(variable.name), variable.count * bits_of(variable.type) // 8
        if variable.space == "shared":
            yield f"static const u64 {name} = {offset};"
            extents += [offset, size]
            offset += (size // GUARD + 2) * GUARD
        else:
            values = ", ".join(re.sub(r"^0[fd]", "0x", value) for value in variable.values)
            array = f"(u{bits_of(variable.type)}[{variable.count}]){{{values or 0}}}"
            yield f"static u64 {name};"
            loads.append(f"{name} = ptx_allocate({size}); ptx_copy_in({name}, {array}, {size});")
    yield f"void load_module(void) {{ {' '.join(loads)} }}"
    yield f"const u32 shared_extents[] = {{{', '.join(map(str, [*extents, 0, 0]))}}};"


def translate(module):
    functions = module.functions.values()
    lines = ['#include "runtime.h"', *_variables(module)]
    lines += [f"{_signature(function)};" for function in functions]
    return "\n".join([*lines, *(line for function in functions for line in _function(function))])
