"""The flags that commands share, and how they combine with a config file into `Settings`."""

from pathlib import Path
from typing import Any

import click

from dcpd_cli.cli.grouped import Decorator, option, together
from dcpd_cli.errors import DcpdError
from dcpd_cli.pipeline.config import read_config
from dcpd_cli.pipeline.settings import DEFAULT_MAX_PIXELS, Settings
from dcpd_cli.solvers import methods

METHOD, LIBRARY, RUNNING, OUTPUT = "Method", "Spectral library", "Running", "Output"
PATH = click.Path(path_type=Path, readable=False)  # the readers say what is wrong with a file


def switch(heading: str, *names: str, help: str) -> Decorator:
    """A flag that is None unless given, so that it only then overrides the config file."""
    return option(heading, *names, is_flag=True, default=None, help=help)


rank_option = option(METHOD, "-r", "--rank", metavar="N|auto", help="How many endmembers. See `dcpd rank`.")
restarts_option = option(
    METHOD,
    "--restarts",
    type=int,
    metavar="N",
    help=f"Restarts of exchange: more take longer, and miss less. Default: {methods.DEFAULT_RESTARTS}.",
)
seed_option = option(
    METHOD, "--seed", type=int, metavar="N", help="The same seed gives the same result. Default: 0."
)
max_pixels_option = option(
    METHOD,
    "--max-pixels",
    type=int,
    metavar="N",
    help=f"Fit a sample of a scene with more pixels than this. Default: {DEFAULT_MAX_PIXELS}.",
)
method_options = together(
    rank_option,
    option(
        METHOD,
        "--init",
        type=click.Choice(list(methods.INITIALIZERS), case_sensitive=False),
        help=f"The geometric start. Default: {methods.DEFAULT_INITIALIZER}.",
    ),
    option(
        METHOD,
        "--refine",
        metavar="A[,B...]",
        help=f"Refiners, in order, of: none, {', '.join(methods.REFINERS)}. "
        f"Default: {','.join(methods.DEFAULT_REFINERS)}.",
    ),
    option(
        METHOD,
        "--abundances",
        type=click.Choice(["nnls", "fcls", "scaled", "ucls"], case_sensitive=False),
        help="Nonnegative (default); also summing to one; rescaled to sum to one; unconstrained.",
    ),
    restarts_option,
    option(
        METHOD,
        "--flex-lambda",
        type=float,
        metavar="NUMBER",
        help=f"How tightly flex holds spectra to their atoms. Default: {methods.DEFAULT_FLEX_LAMBDA}.",
    ),
    seed_option,
    max_pixels_option,
)

picking_options = together(
    option(LIBRARY, "--library", type=PATH, metavar="FILE", help="Pick the endmembers from this library."),
    option(LIBRARY, "--library-variable", metavar="NAME", help="The array to use in a .mat library."),
    option(LIBRARY, "--library-wavelengths", type=PATH, metavar="FILE", help="The library's band centres."),
    option(LIBRARY, "--library-units", metavar="UNIT", help="Their unit: nm, um, wavenumber, ..."),
    option(
        LIBRARY,
        "--library-scale",
        type=float,
        metavar="FACTOR",
        help="Multiply the library by this. Default: the power of ten that suits the cube.",
    ),
    option(LIBRARY, "--class-column", metavar="NAME", help="The column of labels that gives the classes."),
    switch(LIBRARY, "--one-per-class", help="Pick at most one spectrum of each class."),
)
library_options = together(
    option(
        LIBRARY,
        "--endmembers",
        type=PATH,
        metavar="FILE",
        help="Use all the spectra in this file, and only map them.",
    ),
    picking_options,
)

config_option = option(
    RUNNING, "--config", type=PATH, metavar="FILE.toml", help="Read settings from a file. Flags win over it."
)
threads_option = option(
    RUNNING, "--threads", type=int, metavar="N", help="Default: the CPUs that this process was given."
)
running_options = together(
    config_option,
    threads_option,
    option(
        RUNNING, "--block-rows", type=int, metavar="N", help="Rows to read at a time. Default: about 8 MB."
    ),
    option(
        RUNNING, "--scheduler", metavar="ADDRESS", help="Spread the work over this Dask scheduler's workers."
    ),
    option(
        RUNNING, "--scheduler-file", type=PATH, metavar="FILE", help="The same, from a Dask scheduler file."
    ),
)

printing_options = together(
    option(OUTPUT, "--json", "as_json", is_flag=True, help="Print the result as JSON, and nothing else."),
    option(OUTPUT, "-q", "--quiet", is_flag=True, help="Print only errors and warnings, and JSON if asked."),
    option(OUTPUT, "-v", "--verbose", is_flag=True, help="Also print each guess and each step."),
)
overwrite_option = switch(
    OUTPUT, "--overwrite", help="Replace an earlier result. Other files are left alone."
)
output_options = together(
    option(OUTPUT, "-o", "--output", type=PATH, metavar="DIR", help="The folder to write."),
    overwrite_option,
    switch(OUTPUT, "--no-report", help="Draw no pictures and no report.html."),
    printing_options,
)


def settings_from(flags: dict[str, Any]) -> tuple[Settings, Path | None, Path | None]:
    """The settings, the cube and the output folder: from the flags, else from their config file."""
    given = {name: value for name, value in flags.items() if value is not None}
    path = given.pop("config", None)
    values = read_config(path, Settings, cube=Path, output=Path) if path else {}
    # One source of spectra on the command line replaces the other in the file.
    for name, rival in (("library", "endmembers"), ("endmembers", "library")):
        if name in given:
            values.pop(rival, None)
    values |= given
    cube, output = values.pop("cube", None), values.pop("output", None)
    return Settings(**values), cube, output


def required(value: Path | None, what: str, how: str) -> Path:
    if value is None:
        raise DcpdError(f"The {what} is missing. Give it {how}.")
    return value
