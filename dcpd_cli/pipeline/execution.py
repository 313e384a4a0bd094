"""Where a run's passes are carried out."""

from collections.abc import Iterator
from contextlib import contextmanager

from dcpd_cli.pipeline.observer import Observer
from dcpd_cli.pipeline.passes import Passes, local_threads
from dcpd_cli.pipeline.settings import Settings


@contextmanager
def passes_for(settings: Settings, observer: Observer) -> Iterator[Passes]:
    with local_threads(settings.threads) as executor:
        yield Passes(executor, observer, settings.block_rows)
