"""``dcpd report``."""

from pathlib import Path

import click

from dcpd_cli.cli import console
from dcpd_cli.cli.grouped import GroupedCommand, option
from dcpd_cli.cli.progress import TerminalObserver


@click.command(cls=GroupedCommand)
@click.argument("folder", type=click.Path(path_type=Path), metavar="DIR")
@option("Output", "--json", "as_json", is_flag=True, help="Print the files that were drawn, as JSON.")
@option("Output", "-q", "--quiet", is_flag=True, help="Print only errors and warnings, and JSON if asked.")
def report(folder: Path, as_json: bool, quiet: bool) -> None:
    """Draw a result's report.html and pictures again.

    DIR is a folder that unmix, series, decompose or batch wrote, even with --no-report, or a simulated
    scene's truth. The cube is not needed. In a batch, the cubes that lack a report get theirs too.

    \b
    Example:
      dcpd report result
    """
    from dcpd_cli.pipeline.report import redraw

    with TerminalObserver(quiet) as observer:
        drawn = redraw(folder, observer)
    if as_json:
        console.show_json({"files": [str(path) for path in drawn]})
    elif not quiet:
        console.say("\n".join(f"Wrote {path}" for path in drawn))
