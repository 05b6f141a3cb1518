"""Let an option that is chosen on the command line win over the keys that an experiment sets.

Hydra applies an experiment last, so its own keys would hide the option's.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from raysearch.record.tracking import flatten

# The paper's grid says how far it reaches, but an experiment's region still says what to search of it.
LEFT_TO_EXPERIMENTS = {"tiles.chirp_mass"}


def _own_keys(file: Path) -> dict[str, Any]:
    """Not those that it inherits."""
    values = yaml.safe_load(file.read_text("utf-8")) or {}
    return dict(
        flatten({k: v for k, v in values.items() if k != "defaults"}, f"{file.parent.name}.")
    )


def _keys_of(file: Path) -> dict[str, Any]:
    """`default` undoes what the other options of its group set."""
    if file.stem != "default":
        return _own_keys(file)
    varied = {
        key for other in file.parent.glob("*.yaml") if other != file for key in _own_keys(other)
    }
    return {key: value for key, value in _own_keys(file).items() if key in varied}


def chosen_keys(given: Mapping[str, str], folders: Sequence[Path]) -> Iterator[tuple[str, Any]]:
    """Those of the options among the `given` overrides, unless a key is given itself."""
    for group, option in given.items():
        files = (folder / group / f"{option.removesuffix('.yaml')}.yaml" for folder in folders)
        if group != "experiment" and (
            file := next((f for f in files if f.parent.is_dir() and f.is_file()), None)
        ):
            for key, value in _keys_of(file).items():
                is_given = any(f"{key}.".startswith(f"{own}.") for own in given if own != group)
                if not is_given and key not in LEFT_TO_EXPERIMENTS:
                    yield key, value
