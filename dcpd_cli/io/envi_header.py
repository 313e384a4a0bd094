"""ENVI headers as other tools and people write them, and the data files that they describe."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dcpd_cli.arrays import Vector
from dcpd_cli.errors import DcpdError
from dcpd_cli.io.limits import MAX_HEADER_BYTES, MAX_HEADER_KEYS, MAX_HEADER_NUMBERS
from dcpd_cli.io.text import read_text

DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_COMPLEX_TYPES = (6, 9)

# Beside a header, files with these endings are its data before any others, and those never are.
_DATA_SUFFIXES = (".img", ".dat", ".bsq", ".bil", ".bip", ".sli", ".raw", ".bin", ".rfl", ".hyspex", ".cube")
_SIDECAR = re.compile(
    r"\.(hdr|xml|json|toml|csv|tsv|txt|md|log|wvl|sta|stx|enp|ovr|msk|aux|prj|tfw|blw|qml|png|jpe?g|pdf|html"
    r"|km[lz]|roi|bak|md5|zip)"
)

_KEY = re.compile(r"^([^=\n{}]{1,200})=[^\S\n]*", re.MULTILINE)
_COMMENT = re.compile(r"^[^\S\n]*+;.*", re.MULTILINE)
_OPENING = re.compile(r"\s*+\{")
_BRACE = re.compile(r"[{}]")
_ANOTHER_LIST = re.compile(r"\n[^=\n{}]{1,200}=\s*+\{")


@dataclass(frozen=True)
class Header:
    """Keys are in lower case with single spaces. Values are text, without their braces; none is empty."""

    path: Path
    fields: Mapping[str, str]
    warnings: tuple[str, ...] = ()

    def __contains__(self, key: str) -> bool:
        return key in self.fields

    @property
    def is_library(self) -> bool:
        return "spectrallibrary" in re.sub(r"[\s_]", "", self.word("file type") or "")

    def text(self, key: str) -> str | None:
        return self.fields.get(key)

    def word(self, key: str) -> str | None:
        """A short value in lower case, without quotes or a trailing comment."""
        return self.fields.get(key, "").partition(";")[0].strip(" \t\n,\"'").lower() or None

    def items(self, key: str) -> list[str] | None:
        """The entries of a list. A trailing comma adds none."""
        if key not in self.fields:
            return None
        if self.fields[key].count(",") > MAX_HEADER_NUMBERS:
            raise self._too_long(key)
        return [" ".join(item.split()) for item in self.fields[key].removesuffix(",").split(",")]

    def number(self, key: str) -> float | None:
        word = self.word(key)
        return None if word is None else self._to_float(key, word)

    def integer(self, key: str, default: int | None = None, minimum: int = 0) -> int:
        """A whole number. Without a `default`, the key must be there."""
        value = self.number(key)
        if value is None:
            if default is None:
                raise DcpdError(f"{self.path} has no '{key}'. Add a line '{key} = ...' to it.")
            return default
        if not value.is_integer() or value < minimum:
            raise self.invalid(key, f"a whole number of at least {minimum}")
        return int(value)

    def numbers(self, key: str, count: int | None = None) -> Vector | None:
        """A list of numbers, of exactly `count` if that is given."""
        text = re.sub(r";[^\S\n]*+[A-Za-z].*", "", self.fields.get(key, ""))
        words = re.sub("[,;\"']", " ", text).split(maxsplit=MAX_HEADER_NUMBERS)
        if not words:
            return None
        if len(words) > MAX_HEADER_NUMBERS:
            raise self._too_long(key)
        if count is not None and len(words) != count:
            raise DcpdError(f"{self.path}: '{key}' has {len(words):,} values for {count:,} bands.")
        return np.array([self._to_float(key, word) for word in words])

    def dtype(self) -> np.dtype:
        """The stored type in its byte order, which is little-endian unless the header says otherwise."""
        code = self.integer("data type")
        if code in _COMPLEX_TYPES:
            raise DcpdError(f"{self.path} describes complex values (data type {code}); dcpd needs real ones.")
        if code not in DATA_TYPES:
            raise self.invalid("data type", "one of " + ", ".join(map(str, DATA_TYPES)))
        return np.dtype(self.byte_order() + DATA_TYPES[code])

    def byte_order(self) -> str:
        """NumPy's sign for the byte order."""
        order = self.integer("byte order", 0)
        if order > 1:
            raise self.invalid("byte order", "0 (little-endian) or 1 (big-endian)")
        return "<>"[order]

    def invalid(self, key: str, expected: str) -> DcpdError:
        """The error for a value that makes no sense."""
        return DcpdError(f"{self.path}: '{key}' is {self.fields[key][:60]!r}, but must be {expected}.")

    def _too_long(self, key: str) -> DcpdError:
        return DcpdError(f"{self.path}: '{key}' is over the limit of {MAX_HEADER_NUMBERS:,} values.")

    def _to_float(self, key: str, word: str) -> float:
        try:
            # IDL and Fortran write double precision with a D; spreadsheets and PDFs have their own minus.
            return float(re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", word).replace("−", "-"))
        except ValueError:
            hint = " Write it with a decimal point and no separators." if "," in word else ""
            raise DcpdError(
                f"{self.path}: '{key}' holds {word[:60]!r}, which is not a number.{hint}"
            ) from None


def read_header(path: Path) -> Header:
    return parse_header(read_text(path, MAX_HEADER_BYTES, "header"), path)


def parse_header(text: str, path: Path) -> Header:
    """The fields of a header's text. Lines that are not `key = value` are passed over."""
    text = _COMMENT.sub("", text)
    if text.count("{") > MAX_HEADER_NUMBERS:
        raise DcpdError(f"{path} has more than the limit of {MAX_HEADER_NUMBERS:,} braces.")
    fields: dict[str, str] = {}
    warnings = []
    position, nested = 0, True
    for _ in range(MAX_HEADER_KEYS):
        if not (match := _KEY.search(text, position)):
            break
        key = " ".join(match[1].replace("_", " ").lower().split())
        if opening := _OPENING.match(text, match.end()):
            start = opening.end()
            end = _matching_brace(text, start) if nested else -1
            if end < 0:  # A stray '{' inside the value, or no '}'. One such search to the end is enough.
                nested, end = False, text.find("}", start)
                if end < 0 or _ANOTHER_LIST.search(text, start, end):
                    raise DcpdError(f"{path}: the '{{' of '{key}' is never closed. Is the header cut short?")
        else:
            start = match.end()
            end = text.find("\n", start)
            end = len(text) if end < 0 else end
        position = end
        if value := text[start:end].strip():
            if key != "description" and fields.get(key, value).split(None, 99) != value.split(None, 99):
                warnings.append(f"{path.name} gives '{key}' twice, differently. The last was used.")
            fields[key] = value
    else:
        raise DcpdError(f"{path} has more than the limit of {MAX_HEADER_KEYS:,} keys.")
    if text.lstrip()[:4].upper() != "ENVI" and not {"samples", "lines"} <= fields.keys():
        raise DcpdError(f"{path} is not an ENVI header: it does not start with the word ENVI.")
    return Header(path, fields, tuple(dict.fromkeys(warnings)))


def _matching_brace(text: str, start: int) -> int:
    depth = 1
    for brace in _BRACE.finditer(text, start):
        depth += 1 if brace[0] == "{" else -1
        if depth == 0:
            return brace.start()
    return -1


def is_header(path: Path) -> bool:
    return path.suffix.lower() == ".hdr"


def find_header(data: Path) -> Path | None:
    """The header of a data file: cube.img.hdr before cube.hdr, as in GDAL, in either case."""
    plain = data.with_suffix("") if data.suffix.lower() == ".gz" else data
    for stem in dict.fromkeys((data.name, plain.name, plain.stem)):
        for suffix in (".hdr", ".HDR", ".Hdr"):
            if (header := data.parent / (stem + suffix)).is_file():
                return header
    wanted = (f"{data.name}.hdr".lower(), f"{plain.stem}.hdr".lower())
    return next((path for path in _neighbours(data) if path.name.lower() in wanted), None)


def find_data_file(header: Path, expected_bytes: int | None = None) -> Path:
    """The data file of a header: its name less .hdr, with any extension or none.

    `expected_bytes` tells several candidates apart.
    """
    if (bare := header.with_suffix("")).is_file():
        return bare
    stem = header.stem.lower()
    found = [
        path
        for path in _neighbours(header)
        if stem in (path.name.lower(), path.stem.lower(), Path(path.name.lower().removesuffix(".gz")).stem)
        and not _SIDECAR.fullmatch(path.suffix.lower())
    ]
    # cube.img belongs to cube.img.hdr, if there is one, rather than to cube.hdr.
    found = [path for path in found if find_header(path) == header] or found
    found = [path for path in found if path.stat().st_size == expected_bytes] or found
    found = [path for path in found if path.suffix.lower() in _DATA_SUFFIXES] or found
    if not found:
        raise DcpdError(
            f"The data file of {header} is missing: nothing beside it is named {header.stem}, with or "
            "without an extension such as .img. Put the two files in one folder."
        )
    if len(found) > 1:
        names = ", ".join(path.name for path in found)
        raise DcpdError(f"{header} could describe any of {names}. Name the data file instead of the header.")
    return found[0]


def _neighbours(path: Path) -> list[Path]:
    """The files beside `path` whose names begin like its own, whatever their case."""
    start = path.name.lower().partition(".")[0]
    try:
        alike = (other for other in path.parent.iterdir() if other.name.lower().startswith(start))
        return sorted(other for other in alike if other.is_file())
    except OSError:
        return []


def check_size(
    data: Path,
    described_by: str,
    shape: tuple[int, ...],
    dtype: np.dtype,
    offset: int = 0,
    *,
    held: int | None = None,
) -> int:
    """Refuse a data file that is too short, and return how many bytes it has to spare.

    `held` stands in for the file's size where the file is compressed.
    """
    held = data.stat().st_size if held is None else held
    expected = offset + int(np.prod(shape, dtype=object)) * dtype.itemsize
    if held < expected:
        layout = (
            " x ".join(map(str, shape)) + f", {dtype.name}" + (f", after {offset:,} bytes" if offset else "")
        )
        raise DcpdError(
            f"{data} holds {held:,} bytes, but {described_by} describes {expected:,} ({layout}).\n"
            "The file may be cut short: copy it again."
        )
    return held - expected
