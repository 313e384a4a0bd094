import struct

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.matlab import open_mat
from tests.io.cubes.files import mat5, mat73

ARRAY = np.arange(24).reshape(2, 3, 4)


@pytest.mark.parametrize("compress", [False, True])
def test_v5_variables_come_back_as_scipy_saved_them(tmp_path, compress):
    arrays = {kind: ARRAY.astype(kind) for kind in ("i1", "u2", "i4", "u8", "f4", "f8")}
    others = {"z": ARRAY * 1j, "sparse": scipy.sparse.eye(3).tocsc(), "empty": np.zeros((0, 0))}
    texts = {"cells": np.array(["forêt", "", "dry soil"], dtype=object), "chars": np.array(["ab ", "cde"])}
    file = open_mat(
        mat5(tmp_path, compress, **arrays, **others, **texts, s={"n": np.uint8(200), "t": {"a": ARRAY}})
    )
    for name in (*arrays, "s.t.a"):
        np.testing.assert_array_equal(file.read(name), ARRAY)
    assert (file.scalar("s.n"), file.scalar("absent"), file.read("empty").size) == (200, None, 0)
    assert (file.strings("cells"), file.strings("chars")) == (("forêt", "", "dry soil"), ("ab", "cde"))
    for name in ("z", "sparse", "cells", "absent"):
        with pytest.raises(DcpdError, match=name):
            file.read(name)


def test_a_big_endian_file_is_read(tmp_path):
    body = struct.pack(">4I4I", 6, 8, 6, 0, 5, 8, 1, 2) + struct.pack(
        ">HH4sII2d", 1, 1, b"a", 9, 16, 1.5, 2.5
    )
    (tmp_path / "a.mat").write_bytes(
        b"MATLAB 5.0".ljust(124) + b"\1\0MI" + struct.pack(">II", 14, len(body)) + body
    )
    assert (
        open_mat(tmp_path / "a.mat").read("a").tolist() == scipy.io.loadmat(tmp_path / "a.mat")["a"].tolist()
    )


def test_v73_variables_come_in_matlabs_axis_order(tmp_path):
    path = mat73(tmp_path, cube=ARRAY, n=7)
    with h5py.File(path, "r+") as file:
        for name, rows in (("#refs#/a", ["forêt"]), ("#refs#/b", ["soil"]), ("chars", ["ab ", "cde"])):
            file[name] = np.array([[ord(letter) for letter in row] for row in rows], "u2").T
            file[name].attrs["MATLAB_class"] = np.bytes_("char")
        file["cells"] = np.array([[file["#refs#/a"].ref], [file["#refs#/b"].ref]], dtype=h5py.ref_dtype)
        file["cells"].attrs["MATLAB_class"] = np.bytes_("cell")
    file = open_mat(path)
    np.testing.assert_array_equal(file.read("cube"), ARRAY)
    assert (file.scalar("n"), file.strings("cells"), file.strings("chars")) == (
        7,
        ("forêt", "soil"),
        ("ab", "cde"),
    )


def test_a_bad_checksum_is_refused(tmp_path):
    path = mat5(tmp_path, a=np.random.default_rng(0).random((40, 40)))
    damaged = bytearray(path.read_bytes())
    damaged[-2] ^= 1
    path.write_bytes(damaged)
    with pytest.raises(DcpdError, match="damaged"):
        open_mat(path).read("a")


def test_real_files_read_as_in_scipy(data):
    for path in (data / "jasper/Jasper_GT.mat", data / "lib_usgs/USGS_1995_Library.mat"):
        file, truth = open_mat(path), scipy.io.loadmat(path)
        for name in file.variables.keys() - {"cood"}:
            np.testing.assert_array_equal(file.read(name), truth[name])
    assert file.strings("names")[3] == "Acmite NMNH133746"
