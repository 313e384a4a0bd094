"""The variables of a MATLAB file, v5 to v7.3, in MATLAB's own axis order.

Version 5 is parsed here because `scipy.io.loadmat` trusts the sizes and type codes in the file: a damaged
one makes it allocate gigabytes, or crash the process.
"""

import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np

from dcpd_cli.arrays import Array
from dcpd_cli.errors import DcpdError
from dcpd_cli.io.inflate import Inflater, check_compression
from dcpd_cli.io.limits import MAX_ARRAY_BYTES, MAX_HEADER_BYTES, MAX_VARIABLES

# Codes of the MAT-File Format, level 5: data types, then array classes.
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_UNICODE = {16: "u1", 17: "u2", 18: "u4"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _NUMERIC, _OPAQUE = 1, 2, 4, range(6, 16), 17
_COMPLEX_FLAG = 0x800
_HEADER_BYTES = 128
_MAX_DEPTH = 4
_DAMAGE = (OSError, ValueError, KeyError, TypeError, IndexError, RuntimeError, OverflowError, EOFError)


@dataclass(frozen=True)
class Variable:
    """A variable, or a field of a 1 x 1 struct, which is named "struct.field"."""

    name: str
    shape: tuple[int, ...]  # as MATLAB shows it
    kind: Literal["numeric", "char", "cell", "other"]  # sparse and complex arrays, and objects, are "other"
    dtype: np.dtype | None = None  # as stored, which may be narrower than MATLAB's class
    # In v5, the values begin `offset` bytes into the file, or into the zlib stream that begins at `stream`.
    offset: int = 0
    stream: int | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __str__(self) -> str:
        return f"{self.name} ({' x '.join(map(str, self.shape))})"


@dataclass(frozen=True)
class MatFile:
    """What a file holds. Values are read on demand, and no file stays open."""

    path: Path
    version: Literal["5", "7.3"]
    variables: Mapping[str, Variable]
    byte_order: str = "<"

    def variable(self, name: str) -> Variable:
        if name not in self.variables:
            raise DcpdError(f"{self.path} has no variable {name!r}. It holds {self.listing()}.")
        return self.variables[name]

    def listing(self) -> str:
        """The variables and their sizes, for a message."""
        return ", ".join(str(variable) for variable in list(self.variables.values())[:30]) or "nothing"

    def read(self, name: str) -> Array:
        """A numeric variable with MATLAB's shape, in its stored type: cast it before any arithmetic."""
        variable = self.variable(name)
        if variable.kind != "numeric":
            raise DcpdError(f"{self.path}: {name!r} is not a full array of real numbers.")
        return self._values(variable)

    def scalar(self, name: str) -> float | None:
        """The value of a 1 x 1 numeric variable, or None if there is none of that name."""
        variable = self.variables.get(name)
        if variable is None or variable.kind != "numeric" or variable.size != 1:
            return None
        return float(self._values(variable).item())

    def strings(self, name: str) -> tuple[str, ...]:
        """A cell array of strings, or the rows of a char array or of character codes, without padding."""
        variable = self.variable(name)
        if variable.kind == "other" or variable.size > (MAX_HEADER_BYTES // 16):
            raise DcpdError(f"{self.path}: {name!r} is not a char array or a cell array of strings.")
        with refusing_damage(self.path):
            if self.version == "7.3":
                return _strings_73(self.path, variable)
            with self.path.open("rb") as file:
                return _Elements.at(file, variable, self.byte_order).strings(variable)

    def _values(self, variable: Variable) -> Array:
        assert variable.dtype is not None
        size = variable.size * variable.dtype.itemsize
        if size > MAX_ARRAY_BYTES:
            raise DcpdError(f"{self.path}: {variable} is over the limit of {MAX_ARRAY_BYTES:,} bytes.")
        check_compression(self.path, size)
        with refusing_damage(self.path):
            if self.version == "7.3":
                import h5py

                if variable.size == 0:
                    return np.zeros(variable.shape, variable.dtype)
                with h5py.File(self.path, "r", locking=False) as file:
                    return np.asarray(file[variable.name.replace(".", "/")][()]).T.reshape(variable.shape)
            with self.path.open("rb") as file:
                elements = _Elements.at(file, variable, self.byte_order)
                values = np.frombuffer(elements.take(size), variable.dtype)
                if isinstance(elements.source, Inflater):
                    elements.source.finish()
            return values.astype(variable.dtype.newbyteorder("="), copy=False).reshape(
                variable.shape, order="F"
            )


def is_mat(path: Path) -> bool:
    """Whether the file begins as a MATLAB file of version 5 or later does."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEADER_BYTES)
    except OSError:
        return False
    return head[124:] in (b"\0\1IM", b"\1\0MI", b"\0\2IM") or head.startswith(b"MATLAB 7.3 MAT-file")


def open_mat(path: Path) -> MatFile:
    """List a file's variables without reading their values."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEADER_BYTES)
    except OSError as error:
        raise DcpdError(f"Cannot read {path}: {error.strerror}.") from error
    if not is_mat(path):
        raise DcpdError(
            f"{path} is not a MATLAB file of version 5 or later. Save it again with -v7 or -v7.3."
        )
    with refusing_damage(path):
        if head[124:] == b"\0\2IM" or head.startswith(b"MATLAB 7.3"):
            return MatFile(path, "7.3", _by_name(_variables_73(path)))
        order = "<" if head.endswith(b"IM") else ">"
        return MatFile(path, "5", _by_name(_variables_5(path, order)), order)


@contextmanager
def refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, zlib.error, struct.error) as error:
        raise DcpdError(f"{path} is a damaged MATLAB file: {error}. Copy or save it again.") from error


def _by_name(variables: Iterator[Variable]) -> dict[str, Variable]:
    named = {}
    for count, variable in enumerate(variables):
        if count == MAX_VARIABLES:
            raise ValueError(f"it has more than the limit of {MAX_VARIABLES:,} variables")
        if variable.name:
            named[variable.name] = variable
    return named


def _rows_as_text(codes: Array) -> tuple[str, ...]:
    rows = codes.reshape(len(codes), -1).astype("<u4") if codes.size else np.zeros((1, 0), "<u4")
    return tuple(row.tobytes().decode("utf-32-le", "replace").strip("\0 \t\r\n") for row in rows)


class _Elements:
    """A run of v5 data elements: each a type, a size and that many bytes, padded to a multiple of 8."""

    def __init__(self, source: BinaryIO | Inflater, order: str, stream: int | None) -> None:
        self.source, self.order, self.stream = source, order, stream

    @classmethod
    def at(cls, file: BinaryIO, variable: Variable, order: str) -> "_Elements":
        source = file if variable.stream is None else Inflater(file, variable.stream)
        source.seek(variable.offset)
        return cls(source, order, variable.stream)

    def take(self, count: int) -> bytearray:
        data = bytearray(count)
        if self.source.readinto(data) != count:  # type: ignore[union-attr]
            raise EOFError("it ends early")
        return data

    def tag(self) -> tuple[int, int, int]:
        """The next element's type and size, and where it ends."""
        (word,) = struct.unpack(self.order + "I", self.take(4))
        if word >> 16:  # Up to 4 bytes share their tag's 8.
            return word & 0xFFFF, min(word >> 16, 4), self.source.tell() + 4
        (size,) = struct.unpack(self.order + "I", self.take(4))
        return word, size, self.source.tell() + size + (0 if word == _COMPRESSED else -size % 8)

    def small(self, code: str) -> Array:
        """An element that describes an array: flags, sizes or names."""
        _, size, end = self.tag()
        if size > 2**20:
            raise ValueError(f"an array's description claims {size:,} bytes")
        values = np.frombuffer(self.take(size), self.order + code)
        self.source.seek(end)
        return values

    def variables(self, end: int, name: str | None = None, depth: int = 0) -> Iterator[Variable]:
        """The array whose tag was just read and, for a struct, its fields."""
        flags = int(self.small("u4")[0])
        kind = flags & 0xFF
        shape = (1, 1) if kind == _OPAQUE else tuple(self.small("i4").tolist())
        own_name = self.small("u1").tobytes().decode("utf-8", "replace")
        name = own_name if name is None else name
        if not 1 <= len(shape) <= 32 or min(shape) < 0:
            raise ValueError(f"{name!r} has impossible dimensions")
        if kind in _NUMERIC and not flags & _COMPLEX_FLAG:
            code, size, _ = self.tag()
            dtype = np.dtype(self.order + _TYPES[code]) if code in _TYPES else None
            start = self.source.tell()
            if dtype is None or size != math.prod(shape) * dtype.itemsize or start + size > end:
                raise ValueError(f"{name!r} claims {' x '.join(map(str, shape))} values in {size:,} bytes")
            yield Variable(name, shape, "numeric", dtype, start, self.stream)
        elif kind in (_CHAR, _CELL):
            yield Variable(
                name, shape, "char" if kind == _CHAR else "cell", None, self.source.tell(), self.stream
            )
        else:
            yield Variable(name, shape, "other")
            if kind == _STRUCT and name and math.prod(shape) == 1 and depth < _MAX_DEPTH:
                yield from self._fields(name, depth + 1)

    def _fields(self, name: str, depth: int) -> Iterator[Variable]:
        width = max(1, int(self.small("i4")[0]))
        names = self.small("u1").tobytes()
        end = self.source.tell()
        for start in range(0, len(names), width):
            self.source.seek(end)
            field = names[start : start + width].partition(b"\0")[0].decode("utf-8", "replace")
            _, size, end = self.tag()
            if size:
                yield from self.variables(end, f"{name}.{field}", depth)

    def strings(self, variable: Variable, depth: int = 0) -> tuple[str, ...]:
        if variable.kind == "cell" and depth < _MAX_DEPTH:
            texts = []
            for _ in range(variable.size):
                _, size, end = self.tag()
                cell = next(self.variables(end, variable.name)) if size else None
                is_text = cell is not None and cell.kind in ("char", "cell")
                texts.append(" ".join(self.strings(cell, depth + 1)) if cell and is_text else "")
                self.source.seek(end)
            return tuple(texts)
        if variable.dtype is not None:
            codes = np.frombuffer(self.take(variable.size * variable.dtype.itemsize), variable.dtype)
        else:
            code, size, _ = self.tag()
            if size > MAX_HEADER_BYTES:
                raise ValueError(f"{variable.name!r} claims {size:,} bytes of text")
            codes = np.frombuffer(self.take(size), self.order + (_TYPES | _UNICODE)[code])
            if code == 16:
                codes = np.frombuffer(codes.tobytes().decode("utf-8", "replace").encode("utf-32-le"), "<u4")
        with np.errstate(invalid="ignore"):
            return _rows_as_text(codes.reshape(variable.shape[0], -1, order="F") if codes.size else codes)


def _variables_5(path: Path, order: str) -> Iterator[Variable]:
    file_size = path.stat().st_size
    position, inflated = _HEADER_BYTES, 0
    with path.open("rb") as file:
        while position + 8 <= file_size:
            file.seek(position)
            elements = _Elements(file, order, None)
            code, size, position = elements.tag()
            end = file.tell() + size
            if end > file_size:
                raise EOFError(f"it holds {file_size:,} bytes, but a variable ends at byte {end:,}")
            if code == _COMPRESSED:
                stream = file.tell()
                elements = _Elements(Inflater(file, stream), order, stream)
                code, size, end = elements.tag()
                inflated += size
                check_compression(path, inflated)
            if code != _MATRIX:
                raise ValueError(f"an element has the unknown type {code}")
            yield from elements.variables(end) if size else [Variable("", (0, 0), "other")]


def _class_of(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", b"")
    return name.decode("ascii", "replace") if isinstance(name, bytes) else str(name)


def _variables_73(path: Path) -> Iterator[Variable]:
    import h5py

    def walk(group: Any, prefix: str, depth: int) -> Iterator[Variable]:
        for key in group:
            if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            node, name = group[key], prefix + key
            if not isinstance(node, h5py.Dataset):
                yield Variable(name, (1, 1), "other")
                if isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs and depth < _MAX_DEPTH:
                    yield from walk(node, name + ".", depth + 1)
                continue
            shape = (
                (0, 0) if node.attrs.get("MATLAB_empty") else (*node.shape[::-1], 1, 1)[: max(2, node.ndim)]
            )
            if (kind := _class_of(node)) in ("char", "cell"):
                yield Variable(name, shape, "char" if kind == "char" else "cell")
            elif node.dtype.kind in "iuf" and "MATLAB_object_decode" not in node.attrs:
                yield Variable(name, shape, "numeric", node.dtype)
            else:
                yield Variable(name, shape, "other")

    with h5py.File(path, "r", locking=False) as file:
        yield from walk(file, "", 0)


def _strings_73(path: Path, variable: Variable) -> tuple[str, ...]:
    import h5py

    def texts(node: Any, depth: int) -> tuple[str, ...]:
        if not isinstance(node, h5py.Dataset) or node.attrs.get("MATLAB_empty"):
            return ("",)
        if node.size > MAX_HEADER_BYTES // 16:
            raise ValueError(f"{variable.name!r} claims {node.size:,} characters")
        if _class_of(node) == "cell" and depth < 2:
            return tuple(" ".join(texts(node.file[cell], depth + 1)) for cell in node[()].ravel())
        return _rows_as_text(node[()].T) if depth == 0 or _class_of(node) == "char" else ("",)

    with h5py.File(path, "r", locking=False) as file:
        return texts(file[variable.name.replace(".", "/")], 0)
