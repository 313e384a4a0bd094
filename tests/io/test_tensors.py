import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.tensors import read_tensor

ARRAY = np.arange(120).reshape(2, 3, 4, 5)
SLICES = [np.arange(3.0 * size).reshape(3, size) for size in range(2, 14)]
NAMED = {f"run{number}": matrix for number, matrix in enumerate(SLICES, 1)}


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_mat73(path, arrays):
    """MATLAB reverses the axes, and keeps a cell array as references."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            if isinstance(value, list):
                cells = [file.create_dataset(f"#refs#/{i}", data=each.T).ref for i, each in enumerate(value)]
                file.create_dataset(name, data=[cells], dtype=h5py.ref_dtype).attrs["MATLAB_class"] = b"cell"
            else:
                file[name] = value.T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
    "packed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "a.mat": savemat,
    "v73.mat": save_mat73,
    "a.h5": save_hdf5,
}


def assert_slices(stored, expected):
    assert [each.tolist() for each in stored.arrays] == [each.tolist() for each in expected]


@pytest.mark.parametrize("stored", [ARRAY, np.asfortranarray(ARRAY), ARRAY.astype(">f4"), ARRAY.astype("u1")])
def test_npy_keeps_its_axes_in_any_order_and_type(tmp_path, stored):
    np.save(tmp_path / "a.npy", stored)
    assert_slices(read_tensor(tmp_path / "a.npy"), [ARRAY])


@pytest.mark.parametrize("name", SAVERS)
def test_the_only_array_of_three_modes_or_more_is_found(tmp_path, name):
    SAVERS[name](tmp_path / name, {"labels": np.ones((4, 2)), "X": ARRAY})
    stored = read_tensor(tmp_path / name)
    assert stored.names == ("X",)
    assert_slices(stored, [ARRAY])


@pytest.mark.parametrize("name", SAVERS)
def test_one_of_several_arrays_must_be_named(tmp_path, name):
    SAVERS[name](tmp_path / name, {"X": ARRAY, "Y": -ARRAY[0]})
    with pytest.raises(DcpdError, match=r"X \(2 x 3 x 4 x 5\), Y \(3 x 4 x 5\).*--variable"):
        read_tensor(tmp_path / name)
    with pytest.raises(DcpdError, match=r"named 'Z'\. It holds X"):
        read_tensor(tmp_path / name, "Z")
    assert_slices(read_tensor(tmp_path / name, "Y"), [-ARRAY[0]])


@pytest.mark.parametrize("name", SAVERS)
def test_matrices_are_slices_in_natural_order_or_as_listed(tmp_path, name):
    SAVERS[name](tmp_path / name, dict(reversed(NAMED.items())) | {"times": np.ones((1, 5))})
    assert_slices(read_tensor(tmp_path / name), SLICES)
    assert_slices(read_tensor(tmp_path / name, "run3, run1"), [SLICES[2], SLICES[0]])


@pytest.mark.parametrize("variable", [None, "runs"])
def test_slices_come_from_a_cell_array_a_struct_or_a_group(tmp_path, variable):
    cells = np.empty(len(SLICES), object)
    cells[:] = SLICES
    savemat(tmp_path / "cell.mat", {"runs": cells})
    savemat(tmp_path / "struct.mat", {"runs": NAMED})
    save_mat73(tmp_path / "cell73.mat", {"runs": SLICES})
    save_hdf5(tmp_path / "group.h5", {f"runs/{name}": matrix for name, matrix in NAMED.items()})
    for path in tmp_path.iterdir():
        assert_slices(read_tensor(path, variable), SLICES)


def test_fill_values_become_nan_before_the_scale_is_applied(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["deep/X"] = ARRAY
        file["deep/X"].attrs.update({"_FillValue": 0, "scale_factor": 0.5, "add_offset": 1})
    values = read_tensor(tmp_path / "a.h5", "X", nodata=2).arrays[0]
    np.testing.assert_array_equal(values.ravel()[:4], [np.nan, 1.5, np.nan, 2.5])


def test_pickles_are_refused(tmp_path):
    ragged = np.empty(2, object)
    ragged[:] = SLICES[:2]
    np.savez(tmp_path / "a.npz", ragged)
    np.save(tmp_path / "a.npy", ragged)
    with pytest.raises(DcpdError, match="pickled objects"):
        read_tensor(tmp_path / "a.npz")
    with pytest.raises(DcpdError, match="type object"):
        read_tensor(tmp_path / "a.npy")


@given(st.sampled_from(["a.npz", "packed.npz", "a.mat", "a.h5"]), st.floats(0, 0.99))
def test_a_file_that_is_cut_short_is_refused_by_name(tmp_path_factory, name, share):
    path = tmp_path_factory.mktemp("cut") / name
    SAVERS[name](path, {"X": ARRAY})
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(DcpdError, match=name):
        read_tensor(path)


@pytest.mark.parametrize("compress", [False, True])
def test_cells_that_are_not_numbers_are_passed_over(tmp_path, compress):
    cells = np.empty(5, object)
    cells[:] = [SLICES[0], "text", {"a": 1}, np.empty((0, 0)), SLICES[1]]
    savemat(tmp_path / "a.mat", {"s": {"runs": cells}}, do_compression=compress)
    assert_slices(read_tensor(tmp_path / "a.mat", "s.runs"), SLICES[:2])


@pytest.mark.parametrize("shape", [(1, 12), (3, 13)], ids=["the cell array", "one cell"])
def test_cells_that_claim_gigabytes_are_refused_unread(tmp_path, shape):
    cells = np.empty(len(SLICES), object)
    cells[:] = SLICES
    savemat(path := tmp_path / "a.mat", {"runs": cells})
    stated, claimed = (np.array(each, "<i4").tobytes() for each in (shape, (2**15, 2**15)))
    path.write_bytes(path.read_bytes().replace(stated, claimed, 1))
    with pytest.raises(DcpdError, match="32768 x 32768"):
        read_tensor(path)
