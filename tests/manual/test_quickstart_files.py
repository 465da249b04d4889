"""The quickstart reads Matrix Market files in the forms that they come in, or says why not."""

import bz2
import gzip
import io
import runpy
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

EXAMPLES = Path(__file__).resolve().parents[2] / "docs/examples"
read_matrix = runpy.run_path(str(EXAMPLES / "matrix_market.py"))["read_matrix"]
TEXT = "%%MatrixMarket matrix coordinate real symmetric\n% é\n2 2 3\n1 1 400\n2 1 -1.5\n2 2 30\n"
DATA, SIDE = TEXT.encode(), b"%%MatrixMarket matrix array real general\n2 1\n1\n1\n"


def archive(files):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as tar:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "matrix").write_bytes(data)
        return sp.coo_array(read_matrix(tmp_path / "matrix")).toarray()

    return read


ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
GOOD = {name: TEXT.encode(name) for name in ENCODINGS} | {
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "bzip2": bz2.compress(DATA),
    "tar": archive({"a/a_b.mtx": SIDE, "a/._a.mtx": b"?", "a/a.mtx": DATA, "a/a_id.txt": b"?"}),
    "Fortran": DATA.replace(b"400", b"4.0D+02").replace(b"30", b"+.3d2"),
    "Windows": DATA.replace(b"\n", b"\r\n") + b"\r\n",
}
BAD = {
    "seems truncated": DATA[:-7],
    "line 6": DATA[:-4],
    "line 5 .*-1,5": DATA.replace(b"1.5", b"1,5"),
    "line 4": DATA.replace(b"400", b"400 1"),
    "has 4": DATA + b"1 1 1\n",
    "entry 2": DATA.replace(b"2 1 -", b"2 0 -"),
    "both triangles": DATA.replace(b"2 2 30", b"1 2 -1.5"),
    "sizes": DATA[:52],
    "must begin": b"",
    "truncated or damaged": GOOD["tar"][:-20],
    "single main": archive({"a.mtx": DATA, "b.mtx": DATA}),
}


@pytest.mark.parametrize("form", GOOD)
def test_every_form_gives_the_same_matrix(read, form):
    assert read(GOOD[form]).tolist() == [[400, -1.5], [-1.5, 30]]


@pytest.mark.parametrize("message", BAD)
def test_a_broken_file_is_refused(read, message):
    with pytest.raises(ValueError, match=message):
        read(BAD[message])


def test_a_last_line_without_an_end_is_pointed_out(read, capsys):
    assert read(DATA[:-2])[1, 1] == 3 and "'2 2 3'" in capsys.readouterr().err


@pytest.mark.parametrize("layout", [np.asarray, sp.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_what_scipy_writes_is_read_back(read, layout, symmetry):
    B = np.arange(12).reshape(3, 4) ** 2 + 1j * np.arange(12).reshape(3, 4)
    C, buffer = B[:, :3], io.BytesIO()
    A = {"general": B, "symmetric": C + C.T, "hermitian": C + C.conj().T}.get(symmetry, C - C.T)
    scipy.io.mmwrite(buffer, layout(A), symmetry=symmetry)
    np.testing.assert_array_equal(read(buffer.getvalue()), A)


def test_the_script_ends_with_one_line(tmp_path):
    (tmp_path / "a.mtx.gz").write_bytes(GOOD["gzip"][:-9])
    command = [sys.executable, EXAMPLES / "quickstart.py", tmp_path / "a.mtx.gz"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "truncated" in done.stderr
