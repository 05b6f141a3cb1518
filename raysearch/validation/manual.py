"""Write the campaign's figures into the manual, each between the two comments that name its check."""

import re
from collections.abc import Mapping
from pathlib import Path

from raysearch.record.files import write_bytes

BLOCK = re.compile(r"(<!-- check: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def fill_manual(folder: Path, texts: Mapping[str, str]) -> None:
    """The blocks of other checks stay as they are."""

    def filled(block: re.Match[str]) -> str:
        begin, name, end = block.groups()
        return f"{begin}\n{texts[name]}\n\n{end}" if name in texts else block[0]

    for page in sorted(folder.glob("*.md")):
        before = page.read_text(encoding="utf-8")
        if (after := BLOCK.sub(filled, before)) != before:
            write_bytes(page, after.encode())
