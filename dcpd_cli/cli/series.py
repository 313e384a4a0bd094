"""``dcpd series``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dcpd_cli.cli import console, decompose_options, job_options
from dcpd_cli.cli.grouped import GroupedCommand, option
from dcpd_cli.cli.job_options import LIBRARY, METHOD, PATH
from dcpd_cli.cli.progress import TerminalObserver
from dcpd_cli.cli.read_options import read_options
from dcpd_cli.pipeline.series.settings import FEWEST_PIXELS, MOST_PIXELS, SeriesSettings

if TYPE_CHECKING:
    from dcpd_cli.io.results.factors import SeriesResult
    from dcpd_cli.io.results.model import Endmember


@click.command(cls=GroupedCommand)
@click.argument("cubes", type=PATH, nargs=-1, required=True, metavar="CUBE...")
@decompose_options.rank_option
@decompose_options.search_options(SeriesSettings())
@option(
    METHOD,
    "--max-pixels",
    type=int,
    metavar="N",
    help="Fit the time profiles to this many pixels; all are mapped. "
    f"Default: {FEWEST_PIXELS} to {MOST_PIXELS}, fewer with more dates.",
)
@job_options.output_options
@option(LIBRARY, "--library", type=PATH, metavar="FILE", help="Pick the endmembers from this library.")
@option(LIBRARY, "--library-variable", metavar="NAME", help="The array to use in a .mat library.")
@option(LIBRARY, "--library-wavelengths", type=PATH, metavar="FILE", help="The library's band centres.")
@option(LIBRARY, "--library-units", metavar="UNIT", help="Their unit: nm, um, wavenumber, ...")
@option(
    LIBRARY,
    "--library-scale",
    type=float,
    metavar="FACTOR",
    help="Multiply the library by this, not by a guess.",
)
@option(LIBRARY, "--class-column", metavar="NAME", help="The column of labels that gives the classes.")
@read_options
@job_options.running_options
def series(cubes: tuple[Path, ...], as_json: bool, quiet: bool, verbose: bool, **flags: Any) -> None:
    """Unmix several dates of one place together.

    The cubes must share their grid and bands. Each material gets a spectrum, an abundance map and a time
    profile. Writes those, a residual map a date and result.json in DIR.

    \b
    Example:
      dcpd series april.hdr june.hdr august.hdr -r 5 -o season
    """
    settings, output = decompose_options.settings_from(SeriesSettings, flags)

    from dcpd_cli.io.results.record import read_record
    from dcpd_cli.pipeline.series import run as pipeline

    with TerminalObserver(quiet, verbose) as observer:
        result = pipeline.series(cubes, output=output, settings=settings, observer=observer)
    if as_json:
        console.show_json(read_record(output))
    elif not quiet:
        _show(result)


def _show(result: "SeriesResult") -> None:
    names = {date.input["path"]: date.name for date in result.dates}
    rows = [_row(number, member, names) for number, member in enumerate(result.endmembers, 1)]
    decompose_options.show_columns(rows, ["endmember", "class", "date", "runner-up"])
    rows = [
        {
            "date": date.name,
            "pixels": f"{date.valid_pixels:,}",
            "error %": f"{date.relative_error_percent:.3f}",
        }
        | {f"profile {number}": f"{value:.3f}" for number, value in enumerate(profile, 1)}
        for date, profile in zip(result.dates, result.profiles, strict=True)
    ]
    decompose_options.show_columns(rows, ["date"])
    decompose_options.show_stages(result.stages)
    console.say(
        f"Relative error {result.relative_error_percent:.3f}% over {result.valid_pixels:,} pixels, "
        f"{len(result.bands):,} bands and {len(result.dates)} dates."
    )
    console.say_written(result.folder)


def _row(number: int, member: "Endmember", date_names: dict[str, str]) -> dict[str, str]:
    return {
        "profile": str(number),
        "endmember": member.name,
        "class": member.class_name or "",
        "date": date_names.get(member.cube or "", ""),
        "row": "" if member.row is None else str(member.row),
        "col": "" if member.col is None else str(member.col),
        "mean abundance": f"{member.mean_abundance:.3f}",
        "runner-up": member.runners_up[0].name if member.runners_up else "",
    }
