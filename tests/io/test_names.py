from pathlib import PurePosixPath, PureWindowsPath

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcpd_cli.io.names import csv_cell, envi_item, file_name, from_csv_cell, unique_names

awkward = st.text(st.sampled_from("'=+-@ \t\r\n\0,{};./\\aé\u2028\udc80")) | st.text()


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@SUM(A1)", "\t=x", "  =x", "\rx"])
def test_a_formula_goes_behind_an_apostrophe(name):
    assert csv_cell(name) == "'" + name


@pytest.mark.parametrize("name", ["grass", "a=b", "'tis", "", "1-tree"])
def test_ordinary_text_is_left_alone(name):
    assert csv_cell(name) == from_csv_cell(name) == name


@given(awkward)
def test_a_cell_gives_back_its_text(text):
    assert from_csv_cell(csv_cell(text)) == text


@given(awkward)
def test_an_envi_item_cannot_end_its_list_or_its_line(name):
    item = envi_item(name)
    assert item.encode().decode().splitlines() == [item]
    assert not set(item) & set(",{}") and not item.startswith(";")


@given(awkward | st.sampled_from(["..", "../x", "C:x", "é" * 400, "-rf"]))
def test_a_file_name_is_one_short_visible_component(name):
    safe = file_name(name)
    assert PurePosixPath(safe).parts == PureWindowsPath(safe).parts == (safe,)
    assert safe[0] not in ".-" and "\0" not in safe and len(safe.encode()) <= 201


def test_a_repeat_never_takes_a_name_that_was_given():
    assert unique_names(["a", "A", "a_2", "b", "a"]) == ["a", "A_3", "a_2", "b", "a_4"]


@given(st.lists(st.sampled_from(["a", "A", "a_2", "a_3", "a_2_2"])))
def test_unique_names_differ_whatever_their_case(names):
    assert len({name.casefold() for name in unique_names(names)}) == len(names)
