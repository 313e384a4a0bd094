import pytest

from dcpd_cli.io.libraries import read_library


@pytest.fixture
def read(tmp_path):
    """Save a text, and read it as a library."""

    def save_and_read(text, encoding="utf-8", name="library.csv", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_library(tmp_path / name, **options)

    return save_and_read
