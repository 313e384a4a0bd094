from pathlib import Path

import numpy as np
import pytest

from dcpd_cli.errors import DcpdError
from dcpd_cli.io import envi_header
from dcpd_cli.io.envi_header import check_size, find_data_file, find_header, parse_header, read_header


def parsed(text):
    return parse_header("ENVI\n" + text, Path("a.hdr"))


def test_keys_ignore_case_spacing_and_underscores():
    header = parsed(" Data  Type=12\nBYTE_ORDER\t= 1 ; Motorola\nFile Type = envi spectral LIBRARY\n")
    assert header.dtype() == np.dtype(">u2")
    assert header.is_library


def test_lists_keep_their_text_and_lose_a_trailing_comma():
    header = parsed("names = {a  b,\n; a comment\n c; d, }\nwavelength = {1.5D2 2e2\n 250,}")
    assert header.items("names") == ["a b", "c; d"]
    assert header.numbers("wavelength", 3).tolist() == [150, 200, 250]


def test_a_stray_opening_brace_swallows_no_key():
    assert parsed("description = {a { b}\nbands = 3\nbbl = {1}").integer("bands") == 3


def test_a_key_given_twice_gets_a_warning_only_if_it_differs():
    assert not parsed("bands = 3\nbands = 3").warnings
    header = parsed("bands = 3\nbands = 4")
    assert header.integer("bands") == 4 and "'bands' twice" in header.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wavelength = {1, 2", "never closed"),
        ("band names = {a, b\nbyte order = 1\nbbl = {1, 1}", "'band names' is never closed"),
        ("data type = 6", "complex"),
        ("data type = 7", "one of 1, 2, 3"),
        ("data type = 2.5", "whole number"),
        ("data type = 1,000", "decimal point"),
        ("data type = 2\nbyte order = 2", "big-endian"),
        ("", "no 'data type'"),
    ],
)
def test_a_damaged_header_is_refused_with_its_cause(text, message):
    with pytest.raises(DcpdError, match=message):
        parsed(text).dtype()


def test_an_oversized_header_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(envi_header, "MAX_HEADER_BYTES", 20)
    (tmp_path / "a.hdr").write_text("ENVI\n" * 5)
    with pytest.raises(DcpdError, match="limit of 20 bytes"):
        read_header(tmp_path / "a.hdr")


def test_each_data_file_goes_with_its_nearest_header(tmp_path):
    for name in ("a.img", "a.img.hdr", "a.dat", "a.hdr", "a.csv"):
        (tmp_path / name).touch()
    assert find_header(tmp_path / "a.img").name == "a.img.hdr"
    assert find_data_file(tmp_path / "a.hdr").name == "a.dat"


def test_the_size_check_counts_spare_bytes_and_does_not_overflow(tmp_path):
    (tmp_path / "a").write_bytes(bytes(30))
    assert check_size(tmp_path / "a", "a.hdr", (2, 3, 2), np.dtype("i2"), 4) == 2
    with pytest.raises(DcpdError, match="18,446,744,073,709,551,616"):
        check_size(tmp_path / "a", "a.hdr", (2**32, 2**32, 1), np.dtype("u1"))
