"""The report of one unmixed cube."""

from pathlib import Path

from dcpd_cli.io.results.model import Result
from dcpd_cli.report import OVERVIEW
from dcpd_cli.report.overview import draw_overview
from dcpd_cli.report.page import write_page
from dcpd_cli.report.scene import SceneView


def draw(result: Result, directory: Path) -> None:
    view = SceneView(result)
    draw_overview(view, directory / OVERVIEW)
    write_page(directory, "unmix.html", view=view, result=result, title=view.title)
