"""A strict reader of Matrix Market files, for the quickstart.

`scipy.io.mmread` takes the longest prefix of a number that it understands, so that 4.0D+02 and 4,5
both become 4. This reader converts each number as a whole, or says what is wrong.
"""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import tarfile
import zipfile
import zlib
from pathlib import Path, PurePosixPath

import numpy as np
import scipy.sparse as sp

COMPRESSIONS = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
DAMAGE = EOFError, OSError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile
NUMBERS = {"pattern": 0, "integer": 1, "unsigned-integer": 1, "real": 1, "double": 1, "complex": 2}
MIRRORS = {"symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conj}
BANNER = (
    rf"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+({'|'.join(NUMBERS)})"
    rf"\s+(general|{'|'.join(MIRRORS)})"
)


def read_matrix(path: str) -> sp.coo_array | np.ndarray:
    """Read a .mtx file, which may be compressed, or lie in an archive as SuiteSparse's do."""
    data = Path(path).read_bytes()
    try:
        return parse(decode(unpack(data)))
    except DAMAGE as error:
        raise ValueError(f"{path} is truncated or damaged ({error}); fetch it again") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def unpack(data: bytes) -> bytes:
    for magic, module in COMPRESSIONS.items():
        if data.startswith(magic):
            return unpack(module.decompress(data))
    if data[257:262] == b"ustar":
        with tarfile.open(fileobj=io.BytesIO(data)) as tar:
            return tar.extractfile(main_file([m.name for m in tar if m.isfile()])).read()
    if data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return archive.read(main_file(archive.namelist()))
    return data


def main_file(names: list[str]) -> str:
    """Choose name.mtx among side files such as name_b.mtx and name_coord.mtx."""
    paths = {name: PurePosixPath(name) for name in names if name.lower().endswith(".mtx")}
    stems = {name: path.stem for name, path in paths.items() if not path.name.startswith(".")}
    for name, stem in stems.items():
        if all(other == name or stems[other].startswith(stem + "_") for other in stems):
            return name
    raise ValueError(f"the archive has no single main .mtx file among {names[:6]}; unpack it")


def decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:  # Only comments can be other than ASCII, so their code page does not matter.
        encoding = {b"%\0": "utf-16-le", b"\0%": "utf-16-be"}.get(data[:2], "utf-8-sig")
    return data.decode(encoding, errors="replace")


def parse(text: str) -> sp.coo_array | np.ndarray:
    text = text.lower().replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    banner = re.match(r"\s*" + BANNER, text)
    if not banner:
        raise ValueError(
            "it must begin like '%%MatrixMarket matrix coordinate real symmetric', "
            f"but begins {text[:50]!r}"
        )
    layout, field, symmetry = banner.groups()
    sparse = layout == "coordinate"
    sizes = re.compile(r"^[ \t]*([^%\s].*)", re.MULTILINE).search(text, banner.end())
    words = sizes[1].partition("%")[0].split() if sizes else []
    if len(words) != 2 + sparse or not all(word.isdecimal() and len(word) < 11 for word in words):
        raise ValueError(f"the first line after the comments must hold {2 + sparse} sizes")
    m, n, *counts = map(int, words)
    if symmetry != "general" and m != n:
        raise ValueError(f"it is {symmetry}, but has shape {m} × {n}")
    if not sparse and field == "pattern":
        raise ValueError("a pattern needs the layout 'coordinate'")
    skew = symmetry == "skew-symmetric"
    count = counts[0] if sparse else m * n if symmetry == "general" else n * (n + 1 - 2 * skew) // 2
    table = read_table(text, sizes.end(), count, 2 * sparse + NUMBERS[field])
    values = np.ones(count) if field == "pattern" else table[:, 2 * sparse]
    if field == "complex":
        values = values + 1j * table[:, -1]

    if sparse:
        index = table[:, :2]
        wrong = ~((index >= 1) & (index <= (m, n)) & (index == np.floor(index))).all(axis=1)
        if wrong.any():
            raise ValueError(f"entry {wrong.argmax() + 1} is no position in (1, 1) to ({m}, {n})")
        i, j = index.T.astype(np.int64) - 1
    elif symmetry == "general":
        return values.reshape(n, m).T
    else:
        j, i = np.triu_indices(n, skew)
    if symmetry != "general":
        if np.intersect1d((i * n + j)[i > j], (j * n + i)[i < j]).size:
            raise ValueError(f"it is {symmetry} but holds both triangles; declare it general")
        off = i != j
        values = np.append(values, MIRRORS[symmetry](values[off]))
        i, j = np.append(i, j[off]), np.append(j, i[off])
    A = sp.coo_array((values, (i, j)), shape=(m, n))
    return A if sparse else A.toarray()


def read_table(text: str, start: int, count: int, width: int) -> np.ndarray:
    """Return the ``count`` lines of ``width`` numbers that follow position ``start``."""
    lines = text[start:].replace("d", "e").split("\n")  # Fortran writes 4.0D+02.
    try:
        if any(line.partition("%")[0].strip() for line in lines):
            table = np.loadtxt(lines, comments="%", ndmin=2)
        else:
            table = np.empty((0, width))
        if table.shape[1] != width:
            raise ValueError
    except ValueError:
        raise ValueError(first_fault(text, start, width)) from None
    if len(table) != count:
        hint = "; it seems truncated" if len(table) < count else ""
        raise ValueError(f"it declares {count} entries, but has {len(table)}{hint}")
    if lines[-1][-1:].strip() and "%" not in lines[-1]:
        print(f"warning: the last line, {lines[-1]!r}, has no end; is it cut?", file=sys.stderr)
    return table


def first_fault(text: str, start: int, width: int) -> str:
    for number, line in enumerate(text[start:].split("\n"), text.count("\n", 0, start) + 1):
        words = line.partition("%")[0].replace("d", "e").split()
        try:
            if words and len([float(word) for word in words]) != width:
                raise ValueError
        except ValueError:
            return f"line {number} must hold {width} numbers like 1 or 2.5e3, but is {line[:50]!r}"
    return f"each entry must be a line of {width} numbers like 1 or 2.5e3"


if __name__ == "__main__":
    print(parse("%%MatrixMarket matrix array real symmetric\n2 2\n4.0D+02\n-1\n3\n"))
