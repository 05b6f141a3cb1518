"""Read a PTX module: its variables, and its functions as lists of statements."""

import re
from dataclasses import dataclass, field

_FUNCTION = re.compile(
    r"^(?:\.visible )?\.(entry|func)\s+(?:\(([^)]*)\)\s*)?(\w+)\s*(?:\(([^)]*)\))?"
    r"([^{;]*)\{\n(.*?)^\}\n(?=\s*(?:^\.|\Z))",
    re.DOTALL | re.MULTILINE,
)
_VARIABLE = re.compile(
    r"\.(global|const|shared) \.align \d+ \.(\w+) ([\w$]+)(?:\[(\d+)\])?(?: = ([^;]*))?;"
)
_STATEMENT = re.compile(r"[{}]|[\w$]+:|[^\s;][^;]*;")
_OPERAND = re.compile(r"\{[^}]*\}|\[[^\]]*\]|\([^)]*\)|[^,\s]+")


@dataclass(frozen=True)
class Variable:
    space: str  # global, const or shared
    type: str
    name: str
    count: int
    values: tuple[str, ...]  # the rest are zero, but in shared memory undefined


@dataclass(frozen=True)
class Instruction:
    """`@!%p1 ld.global.f32 %f1, [%rd2+4]` has the guard !%p1, the name ld and two modifiers."""

    function: str
    text: str
    number: int  # in its module
    block: int  # the number of its basic block: a run of instructions that no branch leaves
    guard: str
    name: str
    modifiers: tuple[str, ...]
    operands: tuple[str, ...]

    @property
    def type(self):
        return self.modifiers[-1]


@dataclass
class Function:
    name: str
    is_kernel: bool
    parameters: list[tuple[str, str]]  # type and name. A returned value comes first
    most_threads: int  # in a block
    body: list[Instruction | str] = field(default_factory=list)  # or a label, brace or declaration


@dataclass
class Module:
    variables: list[Variable]
    functions: dict[str, Function] = field(default_factory=dict)
    instructions: list[Instruction] = field(default_factory=list)
    n_blocks: int = 0

    def reached_from(self, name):
        """The instructions of a function and of all that it calls."""
        own = [each for each in self.functions[name].body if isinstance(each, Instruction)]
        called = {callee(each) for each in own if each.name == "call"}
        return {*own}.union(*map(self.reached_from, called))


def callee(call):
    return next(operand for operand in call.operands if operand[0] != "(")


def bits_of(type_name):
    return 32 if type_name == "pred" else int(type_name[1:])


def _read_body(module, function, body):
    starts_block = True
    for statement in _STATEMENT.findall(body):
        text = " ".join(statement.rstrip(";").split())
        if text[0] in "{}." or text.endswith(":"):
            function.body.append(text)
            starts_block |= text.endswith(":")
            continue
        module.n_blocks += starts_block
        guard, opcode, rest = re.fullmatch(r"(?:@(\S+) )?(\S+) ?(.*)", text).groups("")
        name, *modifiers = opcode.split(".")
        place = function.name, text, len(module.instructions), module.n_blocks - 1
        parts = guard, name, tuple(modifiers), tuple(_OPERAND.findall(rest))
        module.instructions.append(Instruction(*place, *parts))
        function.body.append(module.instructions[-1])
        starts_block = name == "bra"


def parse(ptx):
    text = re.sub(r"//.*", "", ptx)
    variables = [
        Variable(space, kind, name, int(count or 1), tuple(re.findall(r"[-\w]+", values)))
        for space, kind, name, count, values in _VARIABLE.findall(text)
    ]
    module = Module(variables)
    for kind, returned, name, declared, limits, body in _FUNCTION.findall(text):
        parameters = re.findall(r"\.param (?:\.align \d+ )?\.(\w+) .*?(\w+)(?:\[\d+\])?\s*(?:,|$)",
                                f"{returned},{declared}".strip())  # fmt: skip
        most = re.search(r"\.maxntid (\d+)", limits)
        function = Function(name, kind == "entry", parameters, int(most[1]) if most else 1024)
        module.functions[name] = function
        _read_body(module, function, body)
    return module
