"""Text that came from the names of a user's files."""

import re

UNDECODED = re.compile("[\udc80-\udcff]")  # how Python holds a byte of a name that is not UTF-8


def readable(text: str) -> str:
    """With such bytes read as Latin-1, so that the text can be written."""
    return UNDECODED.sub(lambda found: chr(ord(found[0]) - 0xDC00), text)
