"""report.html: a template, filled in and escaped."""

import functools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dcpd_cli.arrays import Array
from dcpd_cli.io.results.layout import STAMP
from dcpd_cli.report import PAGE, palette, wording
from dcpd_cli.version import __version__

if TYPE_CHECKING:
    import jinja2

_UNITS = 1000  # across and down the viewBox of a chart's lines
# What HTML forbids or UTF-8 cannot hold, and overrides of the writing direction.
_UNFIT = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def write_page(directory: Path, template: str, **values: Any) -> None:
    page = _environment().get_template(template).render(**values)
    (directory / PAGE).write_text(_UNFIT.sub("\ufffd", page), encoding="utf-8")


@functools.cache
def _environment() -> "jinja2.Environment":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dcpd_cli.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals.update(stamp=STAMP, version=__version__, palette=palette, units=_UNITS)
    environment.filters.update(
        label=wording.label,
        file_label=wording.file_label,
        number=wording.number,
        percent=wording.percent,
        counted=wording.count,
        share=lambda fraction: f"{100 * fraction:.2f}%",
        strokes=_path,
        dots=lambda points: "".join(f"{_path([point[None]])}h.01" for point in points),
    )
    return environment


def _path(strokes: Sequence[Array]) -> str:
    return "".join("M" + " ".join(f"{x:.1f},{y:.0f}" for x, y in _UNITS * stroke) for stroke in strokes)
