"""A check names the calls that it needs, and then judges what they returned."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from raysearch.jobs.job import HostJob, Record, Worker
from raysearch.validation.commands import Command
from raysearch.validation.files import Made
from raysearch.validation.outcome import Outcome

Need = Made | Command


class Call:
    """A function with its arguments. It must return numbers, arrays, strings, lists or dicts.

    The function gets a `Path` in place of a `Made` file, and a `Ran` in place of a `Command`.
    `cost` is its rough time in seconds, so that long calls can start first.
    """

    def __init__(self, function: Callable[..., Any], *arguments: Any, cost: float = 10.0) -> None:
        self.function, self.arguments, self.cost = function, arguments, cost
        self.key = f"{function.__name__}{arguments!r}"
        self.needs = [each for each in arguments if isinstance(each, Need)]

    def job(self, met: Mapping[Need, Any]) -> "CallJob":
        arguments = [met[each] if isinstance(each, Need) else each for each in self.arguments]
        return CallJob(self.key, self.cost, self.function, arguments)


@dataclass(frozen=True, eq=False)
class CallJob(HostJob):
    key: str
    cost: float
    function: Callable[..., Any]
    arguments: Sequence[Any]

    def run(self, _: Worker) -> Record:
        value = self.function(*self.arguments)
        return {"value": json.loads(json.dumps(value, default=lambda array: array.tolist()))}


class Check(Protocol):
    def calls(self) -> Sequence[Call]: ...

    def judge(self, values: list[Any]) -> Outcome:
        """`values` are what its calls returned, in their order and with lists for arrays."""
