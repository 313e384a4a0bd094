"""What ``dcpd decompose`` and ``dcpd series`` share: flags, the config file, and the table of stages."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from dcpd_cli.cli import console
from dcpd_cli.cli.grouped import Decorator, option, together
from dcpd_cli.cli.job_options import METHOD, required, seed_option, switch
from dcpd_cli.pipeline.config import read_config
from dcpd_cli.pipeline.decompose.settings import SELF, TensorSettings

if TYPE_CHECKING:
    from dcpd_cli.io.results.model import Stage

S = TypeVar("S", bound=TensorSettings)

rank_option = option(METHOD, "-r", "--rank", type=int, metavar="N", help="How many components.")


def search_options(defaults: TensorSettings) -> Decorator:
    return together(
        switch(METHOD, "--distinct", help="Let no atom serve two components."),
        option(
            METHOD,
            "--starts",
            type=int,
            metavar="N",
            help=f"More take longer, and miss less. Default: {defaults.starts}.",
        ),
        option(
            METHOD,
            "--max-rounds",
            type=int,
            metavar="N",
            help=f"The limit for each fit. Default: {defaults.max_rounds}.",
        ),
        option(
            METHOD,
            "--tolerance",
            type=float,
            metavar="NUMBER",
            help=f"Stop when a round changes the squared error by less than this share. "
            f"Default: {defaults.tolerance}.",
        ),
        seed_option,
    )


def settings_from(model: type[S], flags: dict[str, Any]) -> tuple[S, Path]:
    """The settings and the output folder: from the flags, else from their config file."""
    given = {name: value for name, value in flags.items() if value is not None}
    path = given.pop("config", None)
    values = read_config(path, model, output=Path) if path else {}
    if path and values.get("dictionary") == path.parent / SELF:
        values["dictionary"] = SELF  # a word, not a file beside the config file
    values |= given
    output = values.pop("output", None)
    settings = model(**values)
    settings.required_rank()
    return settings, required(output, "output folder", "with -o DIR")


def show_columns(rows: Sequence[dict[str, str]], text_columns: Sequence[str]) -> None:
    """A table of the columns that hold anything."""
    columns = [name for name in rows[0] if any(row[name] for row in rows)]
    align = "".join("<" if name in text_columns else ">" for name in columns)
    console.show_table(columns, [[row[name] for name in columns] for row in rows], align)
    console.say()


def show_stages(stages: Sequence["Stage"]) -> None:
    rows = [
        {
            "stage": stage.name,
            "error %": f"{stage.relative_error_percent:.3f}",
            "seconds": f"{stage.seconds:.2f}",
        }
        for stage in stages
    ]
    show_columns(rows, ["stage"])
