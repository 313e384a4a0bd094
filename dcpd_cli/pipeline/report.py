"""Drawing a result: before a run publishes it, or afterwards for ``dcpd report``."""

import dataclasses
import errno
import importlib
from pathlib import Path
from typing import Any, TypeVar

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.results.folder import ResultFolder, amend
from dcpd_cli.io.results.layout import RECORD
from dcpd_cli.io.results.record import read_record, read_result
from dcpd_cli.pipeline.observer import Observer
from dcpd_cli.report import OVERVIEW, PAGE, PROFILES

NOT_DRAWN = "The report could not be drawn"
_DRAWINGS = (PAGE, OVERVIEW, PROFILES)
# For each kind of result, the module of dcpd_cli.report whose `draw` takes it.
_MODULES = {"unmix": "unmix", "truth": "unmix", "series": "series", "decompose": "decompose"}
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_Result = TypeVar("_Result", bound=Any)


def with_report(result: _Result, folder: ResultFolder, observer: Observer) -> _Result:
    """Draw a result among its staged files. If that fails it gains a warning, and can still be published."""
    observer.progress("Drawing", 0, 1)
    try:
        _draw(dataclasses.replace(result, folder=folder.staging), folder.staging)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            raise
        for name in _DRAWINGS:
            (folder.staging / name).unlink(missing_ok=True)
        warning = f"{NOT_DRAWN} ({_cause(error)}). The result itself is complete; `dcpd report` tries again."
        observer.warning(warning)
        return dataclasses.replace(result, warnings=(*result.warnings, warning))
    return result


def redraw(folder: Path | str) -> list[Path]:
    """Draw a finished result's page and pictures anew, as ``dcpd report`` does. Returns their paths."""
    folder = Path(folder)
    folder = folder.parent if folder.name == RECORD and folder.is_file() else folder
    with amend(folder, (PAGE, OVERVIEW)) as staging:
        result = _read(folder)
        try:
            current = tuple(text for text in result.warnings if not text.startswith(NOT_DRAWN))
            _draw(dataclasses.replace(result, warnings=current), staging)
        except (DcpdError, OSError, MemoryError):
            raise
        except Exception as error:
            raise DcpdError(
                f"{NOT_DRAWN} from {folder} ({_cause(error)}).\n"
                "If its files were edited, copy the folder again, or repeat the run."
            ) from error
        return [folder / name for name in _DRAWINGS if (staging / name).exists()]


def _read(folder: Path) -> Any:
    kind = read_record(folder).get("kind", "unmix")
    if not isinstance(kind, str) or kind not in _MODULES:
        raise DcpdError(
            f"{folder} holds a result of kind {kind!r:.40}, which dcpd cannot draw. Upgrade dcpd."
        )
    if _MODULES[kind] == "unmix":
        return read_result(folder)
    from dcpd_cli.io.results.factors import read_decomposition, read_series

    return read_series(folder) if kind == "series" else read_decomposition(folder)


def _draw(result: Any, directory: Path) -> None:
    importlib.import_module(f"dcpd_cli.report.{_MODULES[result.kind]}").draw(result, directory)


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ").rstrip(".")
