"""The figures and files of one report, and the page that shows them."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from fempattern.case.writing import to_toml
from fempattern.plot import page
from fempattern.plot.style import Picture
from fempattern.results.folder import FORMAT, PLOTS, PLOTS_LIST, REPORT, Folder
from fempattern.runtime.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Report:
    """What `plot` wrote."""

    format: int = FORMAT
    page: str
    files: list[str]
    warnings: list[str] = field(default_factory=list)


class ReportWriter:
    """It replaces an earlier report's files, and no others."""

    def __init__(self, folder: Folder, progress: Callable[[str], None] | None = None) -> None:
        self.figures: list[Element] = []
        self.warnings: list[str] = []
        self._folder, self._names, self._progress = folder, list[str](), progress
        self._earlier = folder.plots()
        for name in (REPORT, PLOTS_LIST):
            self._require_free(name)

    def add(self, name: str, picture: Picture, caption: str) -> bytes:
        """It gives the PNG."""
        png = picture.as_bytes(dpi=160)
        # The layout is settled, and working it out again is most of the cost.
        picture.set_layout_engine("none")
        self.keep(f"{name}.png", png)
        self.keep(f"{name}.pdf", picture.as_bytes("pdf"))
        self.figures.append(page.figure(png, caption))
        return png

    def keep(self, name: str, data: bytes | Callable[[Path], None]) -> None:
        """`data` may be a function that writes the file."""
        self._require_free(f"{PLOTS}/{name}")
        self._names.append(name)
        # Listed first, so that a kill leaves no file of ours that looks like a user's.
        self._list({*self._names, *(file.name for file in self._earlier if file.parent.name == PLOTS)})
        with self._folder.replacing(f"{PLOTS}/{name}") as path:
            if isinstance(data, bytes):
                path.write_bytes(data)
            else:
                data(path)
        if self._progress:
            self._progress(f"wrote {name}")

    def finish(
        self, title: str, sections: list[Element], versions: Mapping[str, str], case: Mapping[str, Any] | None
    ) -> Report:
        source = (
            [page.tag("details", page.tag("summary", "The case file"), page.tag("pre", to_toml(case)))] if case else []
        )
        sections = [
            *sections,
            *page.section("Figures", *self.figures),
            *page.section("Versions", page.grid((), versions.items()), *source),
        ]
        self._folder.write_text(REPORT, page.page(title, *sections))
        files = [self._folder.path / PLOTS / name for name in self._names]
        self._folder.remove({*self._earlier} - {*files, self._folder.path / REPORT, self._folder.path / PLOTS_LIST})
        self._list({*self._names})
        return Report(page=str(self._folder.path / REPORT), files=list(map(str, files)), warnings=self.warnings)

    def _list(self, names: set[str]) -> None:
        self._folder.write_text(PLOTS_LIST, json.dumps({"format": FORMAT, "files": sorted(names)}, indent=2))

    def _require_free(self, name: str) -> None:
        if (path := self._folder.path / name).exists() and path not in self._earlier:
            raise InputError(f"{path}: the report would replace this file. Move it, or choose another folder with -o.")
