"""overview.png: the spectra, the scene and its residual with the picked pixels, and the abundance maps."""

import math
from collections.abc import Sequence
from pathlib import Path

from dcpd_cli.report import PAGE
from dcpd_cli.report.charts import Chart
from dcpd_cli.report.palette import INK, colour_of
from dcpd_cli.report.pictures import Picture
from dcpd_cli.report.plotting import NO_GLYPH, legible
from dcpd_cli.report.scene import Material, SceneView
from dcpd_cli.report.sheet import GUTTER, HEADING, INNER, MARGIN, SCALE, Box, Sheet, sheet_for

_CHART_HEIGHT = 370
_LEAST_CHART_WIDTH = 540
_VIEW_SIDE, _LARGE_VIEW_SIDE = 370, 738  # of a square with the picture's area
_LEAST_VIEW_WIDTH = 300  # for its heading
_MOST_COLUMNS = 8
_MOST_TILE_HEIGHT = 484
_NAME_HEIGHT = 34


def draw_overview(view: SceneView, path: Path, profiles: Sequence[Chart] = ()) -> None:
    views = [view.colour_view] if view.colour_view else []
    views += [("Residual (RMSE)", view.residual)] if view.residual else []
    tiles = view.materials
    aspect = view.maps[0].aspect
    with sheet_for(path, view.title, view.summary) as sheet:
        left_over = INNER - len(views) * (max(_VIEW_SIDE * aspect**0.5, _LEAST_VIEW_WIDTH) + GUTTER)
        if len(view.spectra) == 1 and left_over >= _LEAST_CHART_WIDTH:
            height = _VIEW_SIDE / aspect**0.5
            sheet.heading(MARGIN, sheet.bottom, "Endmember spectra", left_over)
            box = Box(MARGIN, sheet.bottom + HEADING, left_over, max(height + SCALE, _CHART_HEIGHT))
            sheet.chart(box, view.spectra[0])
            _add_views(sheet, views, MARGIN + left_over + GUTTER, height)
            sheet.bottom = box.top + box.height + GUTTER
        else:
            add_charts(sheet, "Endmember spectra", view.spectra)
            height = min(_LARGE_VIEW_SIDE / aspect**0.5, (INNER - GUTTER) / 2 / aspect, 800)
            _add_views(sheet, views, MARGIN, height)
            sheet.bottom += (HEADING + height + SCALE + GUTTER) * bool(views)
        if profiles:
            add_charts(sheet, "Time profiles", profiles)
        rings = "Rings mark the picked pixels. " * bool(view.marked)
        lost = any(NO_GLYPH in legible(tile.name)[0] for tile in tiles)
        names = f"{NO_GLYPH} is text that no installed font has; see {PAGE}. " * lost
        sheet.heading(MARGIN, sheet.bottom, "Abundances", INNER, rings + names + view.key)
        sheet.bottom += HEADING
        _add_tiles(sheet, tiles, view.maps)


def add_charts(
    sheet: Sheet, title: str | list[str], charts: Sequence[Chart], height: float = _CHART_HEIGHT
) -> None:
    """Charts in rows across the sheet, under one heading or each under its own."""
    titles = [title] if isinstance(title, str) else title
    columns = 2 if len(charts) == 4 else min(len(charts), 3)
    width = (INNER + GUTTER) / columns - GUTTER
    for start in range(0, len(charts), columns):
        for column, text in enumerate(titles[start : start + columns]):
            sheet.heading(MARGIN + column * (width + GUTTER), sheet.bottom, text, width)
        sheet.bottom += HEADING * (start < len(titles))
        for column, chart in enumerate(charts[start : start + columns]):
            sheet.chart(Box(MARGIN + column * (width + GUTTER), sheet.bottom, width, height), chart)
        sheet.bottom += height + GUTTER


def add_legend(sheet: Sheet, names: Sequence[str]) -> None:
    columns = 6 if max(map(len, names)) <= 20 else 3
    for index, name in enumerate(names):
        row, column = divmod(index, columns)
        left, top = MARGIN + column * INNER / columns, sheet.bottom + row * _NAME_HEIGHT
        _add_name(sheet, left, top, index, name, INNER / columns - GUTTER / 2)
    sheet.bottom += math.ceil(len(names) / columns) * _NAME_HEIGHT + GUTTER


def _add_name(sheet: Sheet, x: float, y: float, index: int, name: str, room: float) -> None:
    sheet.badge(x + 12, y + 12, str(index + 1), colour_of(index))
    sheet.text(x + 32, y + 12, name, 16 if room > 200 else 14, INK, room - 32)


def _add_views(sheet: Sheet, views: Sequence[tuple[str, Picture]], left: float, height: float) -> None:
    for title, picture in views:
        width = height * picture.aspect
        room = max(width, _LEAST_VIEW_WIDTH)
        sheet.heading(left, sheet.bottom, title, room)
        sheet.picture(Box(left, sheet.bottom + HEADING, width, height), picture)
        left += room + GUTTER


def _add_tiles(sheet: Sheet, tiles: Sequence[Material], maps: Sequence[Picture]) -> None:
    aspect = maps[0].aspect
    most = min(round((6.4 if len(tiles) <= 18 else 8) / aspect**0.5), _MOST_COLUMNS)
    rows = math.ceil(len(tiles) / most)
    columns = max(math.ceil(len(tiles) / rows), 2)
    room = (INNER + GUTTER) / columns - GUTTER
    height = min(room / aspect, _MOST_TILE_HEIGHT)
    for start in range(0, len(tiles), columns):
        for column, tile in enumerate(tiles[start : start + columns]):
            left = MARGIN + column * (room + GUTTER)
            _add_name(sheet, left, sheet.bottom, tile.index, tile.name, room + GUTTER / 2)
            sheet.picture(
                Box(left, sheet.bottom + _NAME_HEIGHT, height * aspect, height), maps[tile.index], False
            )
        sheet.bottom += _NAME_HEIGHT + height + SCALE + GUTTER / 2
    sheet.bottom += GUTTER / 2
