import pytest

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.text import decode_text, read_text

TEXT = "unit = µm\nplace = Forêt\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_however_it_was_saved(encoding, newline):
    assert decode_text(TEXT.replace("\n", newline).encode(encoding)) == TEXT


def test_padding_at_the_end_is_dropped():
    assert decode_text(TEXT.encode() + b"\x1a\0\0") == TEXT


def test_a_missing_or_oversized_file_is_named(tmp_path):
    with pytest.raises(DcpdError, match=r"header .*a\.hdr"):
        read_text(tmp_path / "a.hdr", 5, "header")
    (tmp_path / "a.hdr").write_text("123456")
    with pytest.raises(DcpdError, match="limit of 5 bytes"):
        read_text(tmp_path / "a.hdr", 5, "header")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_stray_byte_spoils_no_other_character(encoding):
    assert decode_text(TEXT.encode(encoding) + b"20 \xb0C") == TEXT + "20 °C"


def test_windows_text_that_is_valid_utf8_in_one_place_stays_windows_text():
    text = "«ÉTÉ»" + " é" * 9
    assert decode_text(text.encode("cp1252")) == text
