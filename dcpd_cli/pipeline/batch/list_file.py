"""A list of cubes, one a line, as people save it."""

import glob
import os
import re
import sys
from pathlib import Path

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.text import decode_text, read_text

_MAX_BYTES = 2**26
_QUOTED = re.compile(r"""(?:"(.*?)"|'(.*?)'|“(.*?)”|‘(.*?)’)[\s,;]*(?:#.*)?""")
# A comment after the path, and the empty cells that a spreadsheet adds.
_TRAILER = re.compile(r"[\s,;]*(?:\s#.*)?$")
_INVISIBLE = "\ufeff\u200b\u200e\u202a\u202c"  # lists that were joined, and Windows's "Copy as path"


def read_list(path: Path) -> list[str]:
    """The paths and patterns in a list file, or on standard input for ``-``."""
    piped = str(path) == "-"
    text = decode_text(sys.stdin.buffer.read()) if piped else read_text(path, _MAX_BYTES, "list of cubes")
    if "\0" in text:
        raise DcpdError(f"{path} is not a list of cubes, which is text with one path a line.")
    entries = []
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.strip().strip(_INVISIBLE).strip()
        if not line.startswith("#") and (spellings := _spellings(line)):
            entries.append(_locate(spellings, path, number))
    if not entries:
        raise DcpdError(f"{path} lists no cubes. Write one path or pattern a line.")
    return entries


def _spellings(line: str) -> list[str]:
    """The line as it stands, its bare path, and that as Windows meant it. Empty if it holds no path."""
    if quoted := _QUOTED.fullmatch(line):
        bare = "".join(filter(None, quoted.groups())).replace('""', '"').strip()
    else:
        bare = _TRAILER.sub("", line, count=1)
    if not bare or bare.startswith("#"):
        return []
    return [line, os.path.expanduser(bare), bare.replace("\\", "/")]


def _locate(spellings: list[str], path: Path, number: int) -> str:
    """A relative path starts beside the list or in the working directory, whichever has it."""
    for spelling in spellings:
        found = _starts(spelling, path)
        if len(found) > 1 and os.path.realpath(found[0]) != os.path.realpath(found[1]):
            raise DcpdError(
                f"{path}, line {number}: {spelling} is both beside the list and in the working directory.\n"
                "Write absolute paths, or run dcpd from the list's folder."
            )
        if found:
            return found[0]
    return os.path.join(path.parent, spellings[1])


def _starts(spelling: str, path: Path) -> list[str]:
    folders = (str(path.parent), os.curdir)
    if literal := [os.path.join(f, spelling) for f in folders if os.path.lexists(os.path.join(f, spelling))]:
        return literal
    patterns = (os.path.join(glob.escape(folder), spelling) for folder in folders)
    return [pattern for pattern in patterns if any(glob.iglob(pattern, recursive=True))]
