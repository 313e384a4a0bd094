"""Wavelengths that the user gives in a file of their own."""

from dataclasses import dataclass
from pathlib import Path

from dcpd_cli.errors import DcpdError
from dcpd_cli.io.libraries.draft import Draft


@dataclass(frozen=True)
class BandFile:
    path: Path

    def is_at(self, path: Path) -> bool:
        return path.resolve() == self.path.resolve()

    def give_to(self, draft: Draft) -> None:
        raise DcpdError("todo")
