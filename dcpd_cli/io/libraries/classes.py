"""Which of a library's label columns gives its classes."""

import re

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.libraries.wording import listing
from dcpd_cli.io.library import Library

UNLABELLED = "unlabelled"

# In order of preference.
_CLASS_TITLES = (
    r"class(es|name|label|id)?|klasse|classe|clase",
    r"categor(y|ie)|groups?|labels?|materials?(class|type)?|(land)?cover(type|class)?",
    r"(target|surface)?type|(level|class)\d+|chapter|folder",
    r"species|.*class.*",
)
_MOST_COLUMNS_LISTED = 50


def class_labels(library: Library, column: str | None = None) -> tuple[str, ...] | None:
    """One class a spectrum, from the named label column or else the default one. None if there is none."""
    title = default_class_column(library) if column is None else _find(library, column)
    return None if title is None else tuple(label or UNLABELLED for label in library.labels[title])


def default_class_column(library: Library) -> str | None:
    """The first column that is titled like a class and tells some spectra apart."""
    for pattern in _CLASS_TITLES:
        for title, labels in library.labels.items():
            if re.fullmatch(pattern, _plain(title)) and len(set(labels)) > 1:
                return title
    return None


def _find(library: Library, column: str) -> str:
    if column in library.labels:
        return column
    alike = [title for title in library.labels if _plain(title) == _plain(column)]
    if len(alike) == 1:
        return alike[0]
    if not library.labels:
        raise DcpdError(
            f"{library.path} has no label columns, so none called {column!r}. Labels go in columns of a CSV "
            "library, or in a CSV of the same name beside an ENVI library, one row a spectrum."
        )
    raise DcpdError(
        f"{library.path} has no label column {column!r}. "
        f"Choose one of {listing(library.labels, _MOST_COLUMNS_LISTED)}."
    )


def _plain(title: str) -> str:
    return re.sub(r"[\W_]", "", title.casefold())
