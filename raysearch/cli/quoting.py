"""Quote paths and names for Hydra, whose grammar refuses `~`, `=`, commas, brackets and accents."""

from collections.abc import Iterator
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

from raysearch.pipeline.config import Config


def _holds_text(kind: Any) -> bool:
    inner = () if get_origin(kind) in (Literal, dict) else get_args(kind)
    return kind is str or any(map(_holds_text, inner))


def _text_keys(settings: Any, prefix: str = "") -> Iterator[str]:
    for name, kind in get_type_hints(settings).items():
        if is_dataclass(kind):
            yield from _text_keys(kind, f"{prefix}{name}.")
        elif _holds_text(kind):
            yield prefix + name


TEXT_KEYS = frozenset(_text_keys(Config))  # by their types, so that a new key cannot be forgotten
HINT = """If the value holds = , ( ) [ ] or spaces, quote it twice, for the shell and for Hydra:
  "key='a,b.h5'"   or   "data.path=['a=1.h5','b=2.h5']\""""


def _is_one_path(text: str) -> bool:
    """Whether a file or folder has these commas in its name."""
    try:
        path = Path(text.removeprefix("sqlite:///")).expanduser()
        return any(
            p.exists() and str(p).count(",") == text.count(",") for p in (path, *path.parents)
        )
    except (OSError, RuntimeError):  # too long, or of no user
        return False


def _quote(text: str) -> str:
    if text == "null" or text.startswith(("'", '"')):
        return text
    return "'" + text.replace("'", "\\'") + "'"


def _items(text: str) -> str:
    """Each item quoted. A comma separates them, unless it is part of a file's name."""
    pieces, items = text.split(","), []
    while pieces:
        heads = [",".join(pieces[:n]).strip() for n in range(1, len(pieces) + 1)]
        quote = heads[0][:1] if heads[0].startswith(("'", '"')) else ""
        closed = (head for head in heads if head[1:].endswith(quote))
        items.append(next(closed if quote else filter(_is_one_path, heads[::-1]), heads[0]))
        del pieces[: items[-1].count(",") + 1]
    return ",".join(map(_quote, items))


def quoted(argument: str) -> str:
    key, _, value = argument.partition("=")
    is_grammar = value in ("", "[]") or "],[" in value or value.startswith("choice(")
    if key.lstrip("+") not in TEXT_KEYS or is_grammar:
        return argument
    if value.startswith("[") and value.endswith("]"):
        return f"{key}=[{_items(value[1:-1])}]"
    return f"{key}={_items(value)}"
