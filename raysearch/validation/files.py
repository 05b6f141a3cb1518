"""The data files of the campaign. The scripts in experiments/makers write them."""

import hashlib
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from raysearch.common import BackendError, DataError, locate, log, require

PYTHONS = {"makers": "build/makers/bin/python", "leap": "build/leap/bin/python"}


def checkout() -> Path:
    root = locate("conf/config.yaml").parents[1]
    require(
        (root / "experiments" / "makers").is_dir(),
        "+experiment=validation needs a clone of the repository, which has the makers of its data",
    )
    return root


def last_lines(log_file: Path) -> str:
    return " | ".join(log_file.read_text(errors="replace").splitlines()[-3:])


def install_makers() -> None:
    log.info("Installing the makers into build/, unless they are there")
    done = subprocess.run(["make", "makers"], cwd=checkout(), capture_output=True, text=True)
    if done.returncode:
        raise BackendError(
            "`make makers` failed. It needs Python 3.12 and the headers of GSL and FFTW "
            f"(libgsl-dev and libfftw3-dev):\n{done.stderr[-600:]}"
        )


@dataclass(frozen=True)
class Made:
    """The file or folder `name`, which the command line `recipe` writes.

    The recipe's first word is a script of experiments/makers. Each `{}` in it stands for one of the
    `inputs`, which is another made file or the name of a table beside the scripts.
    """

    name: str
    recipe: str
    inputs: tuple["Made | str", ...] = ()
    python: str = "makers"  # a key of PYTHONS, or "own" for this interpreter

    def path(self, store: Path) -> Path:
        digest = hashlib.sha256(repr(self).encode()).hexdigest()[:8]
        return store / f"{Path(self.name).stem}-{digest}" / self.name

    @property
    def depth(self) -> int:
        """How many made files lie between this one and plain tables."""
        return max((1 + each.depth for each in self.inputs if isinstance(each, Made)), default=0)

    def make(self, store: Path) -> Path:
        """Its folder appears only when it is whole, so a stopped maker leaves nothing to trust."""
        folder, makers = self.path(store).parent, checkout() / "experiments" / "makers"
        inputs = (
            each.make(store) if isinstance(each, Made) else makers / each for each in self.inputs
        )
        store.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{folder}.lock"):
            if not folder.exists():
                script, *words = self.recipe.split()
                arguments = [str(next(inputs)) if word == "{}" else word for word in words]
                self._write([str(makers / script), *arguments], folder)
        return self.path(store)

    def _write(self, command: list[str], folder: Path) -> None:
        draft = folder.with_name(f"{folder.name}.unfinished")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        python = sys.executable if self.python == "own" else checkout() / PYTHONS[self.python]
        variables = os.environ | {"PYTHONPATH": str(checkout())}
        with (draft / "log.txt").open("w") as output:
            done = subprocess.run(
                [python, *command], cwd=draft, env=variables, stdout=output, stderr=output
            )
        if done.returncode:
            raise DataError(f"{self.name} could not be made: {last_lines(draft / 'log.txt')}")
        draft.rename(folder)
