"""``dcpd unmix``."""

from typing import TYPE_CHECKING, Any

import click

from dcpd_cli.cli import console, job_options
from dcpd_cli.cli.grouped import GroupedCommand
from dcpd_cli.cli.progress import TerminalObserver
from dcpd_cli.cli.read_options import read_options

if TYPE_CHECKING:
    from dcpd_cli.io.results.model import Endmember, Result

_NAME_WIDTH = 36


@click.command(cls=GroupedCommand)
@click.argument("cube", type=job_options.PATH, required=False, metavar="CUBE")
@job_options.method_options
@job_options.output_options
@job_options.library_options
@read_options
@job_options.running_options
def unmix(as_json: bool, quiet: bool, verbose: bool, **flags: Any) -> None:
    """Find a cube's materials, and map their abundances.

    Writes the endmembers, abundance and residual GeoTIFFs, a report and result.json in DIR.

    \b
    Example:
      dcpd unmix scene.hdr -r 6 -o result
      dcpd unmix scene.hdr -r 4 --library minerals.sli -o named
    """
    settings, cube, output = job_options.settings_from(flags)
    cube = job_options.required(cube, "cube", "first, as in: dcpd unmix scene.hdr -r 6 -o result")
    settings.check_job()
    output = job_options.required(output, "output folder", "with -o DIR")

    from dcpd_cli.io.results.record import read_record
    from dcpd_cli.pipeline import unmix as pipeline

    with TerminalObserver(quiet, verbose) as observer:
        result = pipeline.unmix(cube, output=output, settings=settings, observer=observer)
    if as_json:
        console.show_json(read_record(output))
    elif not quiet:
        show_result(result)


def show_result(result: "Result") -> None:
    if result.rank_choice:
        console.say(f"Rank {result.rank}: {result.rank_choice['reason']}\n")
    rows = [_row(member) for member in result.endmembers]
    columns = [name for name in rows[0] if any(row[name] for row in rows)]
    align = "".join("<" if name in ("endmember", "class", "runner-up") else ">" for name in columns)
    console.show_table(columns, [[row[name] for name in columns] for row in rows], align)
    console.say()
    console.show_table(
        ["stage", "error %", "seconds"],
        [
            [stage.name, f"{stage.relative_error_percent:.3f}", f"{stage.seconds:.2f}"]
            for stage in result.stages
        ],
        "<>>",
    )
    console.say(
        f"\nRelative error {result.relative_error_percent:.3f}% over {result.valid_pixels:,} pixels and "
        f"{len(result.bands):,} bands; no model of rank {result.rank} can go below "
        f"{result.lower_bound_percent:.3f}%."
    )
    console.say_written(result.folder)


def _row(member: "Endmember") -> dict[str, str]:
    rival = member.runners_up[0] if member.runners_up else None
    return {
        "endmember": _short(member.name),
        "class": member.class_name or "",
        "row": "" if member.row is None else str(member.row),
        "col": "" if member.col is None else str(member.col),
        "mean abundance": f"{member.mean_abundance:.3f}",
        "runner-up": _short(rival.name) if rival else "",
        "its error %": f"{rival.relative_error_percent:.3f}" if rival else "",
    }


def _short(name: str) -> str:
    return name if len(name) <= _NAME_WIDTH else f"{name[: _NAME_WIDTH - 3]}..."
