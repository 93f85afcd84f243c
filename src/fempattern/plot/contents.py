"""What the report of each command's folder holds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from fempattern.case.case import Case
from fempattern.case.loading import load_table
from fempattern.case.vary import parse_axis
from fempattern.landscape.landscape import Landscape
from fempattern.plot import page
from fempattern.plot.convergence import draw_convergence
from fempattern.plot.diagram import draw_diagram
from fempattern.plot.frame import FramePicture
from fempattern.plot.history import draw_phase, draw_series, draw_space_time, draw_spectrum, sampled_line
from fempattern.plot.modes import draw_mode, draw_modes
from fempattern.plot.movie import Movie, spread
from fempattern.plot.patches import draw_network, draw_patches
from fempattern.plot.report import Report, ReportWriter
from fempattern.plot.result import Result
from fempattern.plot.scales import MAX_PANELS
from fempattern.plot.stability import draw_stability
from fempattern.plot.style import Picture
from fempattern.plot.sweep import draw_sweep
from fempattern.results import loading, wording
from fempattern.results.blocks import Block
from fempattern.results.convergence import Convergence
from fempattern.results.exports import geopackage, geotiff
from fempattern.results.findings import Stability
from fempattern.results.folder import CASE, CONVERGENCE, SPECTRUM, SUMMARY, Folder
from fempattern.results.grids import write_netcdf
from fempattern.results.members import Sweep, read_courses
from fempattern.results.records import read_record
from fempattern.results.storage import Frame
from fempattern.results.stored import StoredRun, run_folder
from fempattern.runtime.errors import FempatternError, InputError, suggest
from fempattern.runtime.versions import versions

_MOST_MODES, _MOST_SPECIES = 12, 12
_MOST_ROWS = 1000
_FEWEST_ROWS = 3
_MOST_EXPORTED = 30_000_000
_PLANE = (
    " In the plane, a curve is bold where it bounds stability. A region is named by what was found stable on the slice,"
    " and is blank if that does not decide it. Curves that miss the slice are not found."
)


@dataclass(frozen=True)
class ReportRequest:
    source: Path
    writer: ReportWriter
    species: list[str]
    frame: int | None
    movie: bool
    stability: Callable[[Case], Stability]

    def names(self, case: Mapping[str, Any]) -> list[str]:
        for name in self.species:
            if name not in case["species"]:
                raise InputError(
                    f"--species {name}: {self.source} has no such species. {suggest(name, case['species'])}"
                )
        return list(dict.fromkeys(self.species)) or list(case["species"])[:_MOST_SPECIES]


@dataclass(frozen=True)
class _Contents:
    blocks: list[Block]
    versions: Mapping[str, str]
    warnings: Sequence[str] = ()
    slider: Element | None = None


def folder_report(request: ReportRequest) -> Report:
    source, writer, heading = request.source, request.writer, Folder(request.source).heading
    case = loading.read_case(source)
    makers = {"stability": _stability, "modes": _modes, "continue": _diagram, "sweep": _sweep, "converge": _converge}
    contents = makers.get(heading["command"], _run)(request, case)
    if terms := heading.get("inputs", {}).get("terms"):
        name = terms.rpartition(" ")[0]
        contents.blocks.append(f"The model also had terms from the Python function {name}, which are not shown here.")
    sections = [
        *page.section("Result", *page.prose([*contents.blocks, *(f"Warning: {text}" for text in contents.warnings)])),
        *page.section("Through time", *[contents.slider] if contents.slider is not None else []),
        *page.model(case),
        *page.section(
            "Stability", *page.prose([] if terms or heading["command"] == "stability" else _stability_of(request, case))
        ),
    ]
    used = contents.versions or heading.get("versions") or {"fempattern": "not recorded"}
    return writer.finish(case.get("title") or source.resolve().name, sections, used, case)


def landscape_report(landscape: Landscape, name: str, writer: ReportWriter) -> Report:
    writer.add("patches", draw_patches(landscape), "The landscape's patches.")
    areas = zip(landscape.patches, np.bincount(landscape.cell_patches, landscape.cell_measures), strict=True)
    table = page.grid(["patch", "measure"], [(name, f"{area:.6g}") for name, area in areas])
    return writer.finish(name, page.section("Patches", table), versions(), None)


def main_figure(folder: Path) -> Picture | None:
    """The one picture that says most of a folder's results, if they have one."""
    case = loading.read_case(folder)
    name, title, stored = next(iter(case["species"])), case.get("title", ""), Result(folder)
    match Folder(folder).heading["command"]:
        case "stability":
            return draw_stability(loading.read_stability(folder))
        case "continue":
            return draw_diagram(loading.read_diagram(folder), name)
        case "sweep":
            return _sweep_picture(folder, loading.read_sweep(folder), case)
        case "run" if case["domain"].get("well_mixed"):
            return draw_network(stored.landscape, stored.frame(), [name], title)
        case "run" if stored.landscape.dimension == 1:
            return next(_space_times(stored, [name], title))
        case "run":
            return stored.plot(name)
    return None


def _run(request: ReportRequest, case: Mapping[str, Any]) -> _Contents:
    stored, writer, names = Result(run_folder(request.source)), request.writer, request.names(case)
    frame, slider = stored.frame(stored.frame_number(request.frame)), None
    if _is_spatial(stored, case):
        _add_frame(writer, stored, case, frame, names)
        if request.movie and len(stored.times) > 1:
            slider = _add_movie(writer, stored, names, case.get("title", ""))
        if stored.landscape.projection.crs:
            _add_netcdf(writer, stored)
    _add_history(writer, stored, case, names)
    if not (request.source / SUMMARY).exists():
        return _Contents(
            [f"There are {len(stored.times):,} frames, up to t = {stored.times[-1]:g}, and no summary."], {}, (), slider
        )
    return _Contents(wording.run(stored.summary), stored.summary.versions, stored.summary.warnings, slider)


def _is_spatial(stored: StoredRun, case: Mapping[str, Any]) -> bool:
    """False if it is one well-mixed patch."""
    landscape = stored.landscape
    return not case.get("domain", {}).get("well_mixed") or len(landscape.patches) > 1 or landscape.components > 1


def _add_frame(
    writer: ReportWriter, stored: StoredRun, case: Mapping[str, Any], frame: Frame, names: Sequence[str]
) -> None:
    landscape, title, when = stored.landscape, case.get("title", ""), f"t = {frame.time:.8g}"
    kind = "profile" if landscape.points.shape[1] == 1 else "map"
    for name in names:
        writer.add(f"{kind}-{name}", FramePicture(landscape, frame, [name], title, detail=1200), f"{name} at {when}.")
    if case["domain"].get("well_mixed"):
        caption = "The patch network. A node's size shows that of its patch."
        writer.add("network", draw_network(landscape, frame, names, title), caption)
    if len(landscape.patches) > 1 or (landscape.dimension == 2 and landscape.lines):
        writer.add("patches", draw_patches(landscape), "The landscape's patches.")
    if landscape.projection.crs:
        writer.keep("frame.tif", geotiff(landscape, frame))
        writer.keep("patches.gpkg", geopackage(landscape, frame))


def _add_netcdf(writer: ReportWriter, stored: StoredRun) -> None:
    if len(stored.times) * len(stored.landscape.points) * len(stored.frame().species) > _MOST_EXPORTED:
        writer.warnings.append("frames.nc would be very large, and was left out. `Result.to_netcdf` writes it.")
    else:
        writer.keep("frames.nc", lambda path: write_netcdf(path, stored, None))


def _add_movie(writer: ReportWriter, stored: StoredRun, names: Sequence[str], title: str) -> Element:
    """It gives the slider."""
    movie = Movie(stored, names[:MAX_PANELS], title)
    writer.keep("movie.gif", movie.gif())
    if video := movie.mp4():
        writer.keep("movie.mp4", video)
    return page.slider(movie.stills(), movie.times)


def _space_times(stored: StoredRun, names: Sequence[str], title: str) -> Iterator[Picture]:
    landscape, numbers = stored.landscape, spread(len(stored.times), _MOST_ROWS)
    lines = np.array([[sampled_line(landscape, f, name) for name in names] for f in map(stored.frame, numbers)])
    for k, name in enumerate(names):
        yield draw_space_time(landscape, [stored.times[number] for number in numbers], lines[:, k], name, title)


def _add_history(writer: ReportWriter, stored: StoredRun, case: Mapping[str, Any], names: Sequence[str]) -> None:
    landscape, table, title = stored.landscape, stored.diagnostics, case.get("title", "")
    spatial, pools = _is_spatial(stored, case), list(case.get("pools", {}))
    if spatial and landscape.points.shape[1] == 1 and len(stored.times) > 1:
        for name, picture in zip(names, _space_times(stored, names, title), strict=True):
            writer.add(f"space-time-{name}", picture, f"{name} through space and time, with a row for each frame.")
    if len(table["t"]) > 1:
        scalars = [*pools, *case.get("observables", {})]
        writer.add(
            "series", draw_series(table, names, scalars, title), "Time series. output.sample sets how fine they are."
        )
    series = {f"mean of {name}" if spatial else name: table[f"{name}_mean"] for name in names}
    series |= {name: table[name] for name in pools}
    if len(series) > 1 and len(table["t"]) >= _FEWEST_ROWS:
        writer.add("phase", draw_phase(table["t"], dict(list(series.items())[:2]), title), "The phase portrait.")
    if (stored.folder / SPECTRUM).exists():
        patterned = [name for name in names if stored.summary.species[name].pattern != "uniform"]
        if patterned and len(stored.spectrum["wavenumber"]):
            writer.add("spectrum", draw_spectrum(stored.spectrum, patterned, title), "The last frame's spectrum.")


def _stability(request: ReportRequest, _case: Mapping[str, Any]) -> _Contents:
    found = loading.read_stability(request.source)
    if found.varied:
        name, caption = (
            ("thresholds", "Thresholds.") if len(found.varied) == 1 else ("stability-map", "The stability map.")
        )
        request.writer.add(name, draw_stability(found), caption)
    _add_dispersion(request.writer, found)
    return _Contents(wording.stability(found), found.versions)


def _modes(request: ReportRequest, case: Mapping[str, Any]) -> _Contents:
    found, stored, names = loading.read_modes(request.source), Result(request.source), request.names(case)
    shapes = [stored.mode(number + 1) for number in range(min(len(found.eigenvalues), _MOST_MODES))]
    state, rows = np.array(list(stored.frame().species.values())), [np.array(list(s.values())) for s in shapes]
    request.writer.add("modes", draw_modes(stored.landscape, found, state, rows), "The state and its leading modes.")
    if _is_spatial(stored, case):
        for number, shape in enumerate(shapes, start=1):
            picture = draw_mode(stored.landscape, found, number, {name: shape[name] for name in names[:3]})
            request.writer.add(f"mode-{number}", picture, f"The real part of eigenfunction {number}.")
        _add_frame(request.writer, stored, case, stored.frame(), names)
    return _Contents(wording.modes(found), found.versions, found.warnings)


def _diagram(request: ReportRequest, case: Mapping[str, Any]) -> _Contents:
    found = loading.read_diagram(request.source)
    for name in request.names(case):
        caption = f"The bifurcation diagram, by {name}.{_PLANE * bool(found.second)}"
        request.writer.add(f"diagram-{name}", draw_diagram(found, name), caption)
    unfinished = ["It was stopped, so there may be more."] * (found.status != "completed")
    return _Contents([*wording.diagram(found), *unfinished], found.versions, found.warnings)


def _converge(request: ReportRequest, _case: Mapping[str, Any]) -> _Contents:
    found = read_record(Convergence, request.source / CONVERGENCE)
    request.writer.add("convergence", draw_convergence(found), "Each field's error on each mesh that was tried.")
    return _Contents(found.blocks(), found.versions, found.warnings)


def _sweep(request: ReportRequest, case: Mapping[str, Any]) -> _Contents:
    found = loading.read_sweep(request.source)
    if not found.rows:
        raise InputError(f"{request.source}: no member has finished. Let the sweep run, or resume it.")
    request.writer.add("sweep", _sweep_picture(request.source, found, case), "What the members settled to.")
    return _Contents(wording.sweep(found), found.versions, found.warnings)


def _sweep_picture(folder: Path, found: Sweep, case: Mapping[str, Any]) -> Picture:
    vary = case.get("sweep", {}).get("vary", [])
    axes = [parse_axis(text) for text in (vary if isinstance(vary, list) else [vary])]
    names = [*case["species"], *case.get("pools", {})]
    planar = "domain" not in case and len(names) > 1 and found.attractors and not found.attractors[0].parameters
    return draw_sweep(found, axes, names, read_courses(Folder(folder, "sweep"), found.rows) if planar else {})


def _stability_of(request: ReportRequest, case: Mapping[str, Any]) -> list[Block]:
    """Results are often copied from a cluster without their map, and stability seldom needs it."""
    placeless = {key: table for key, table in case.items() if key not in ("domain", "patches", "boundaries")}
    own = {key: table for key, table in case.items() if key not in ("sweep", "continue")}
    note: list[Block] = []
    for table in (own, placeless):
        with suppress(FempatternError):
            found = request.stability(load_table(request.source / CASE, table))
            _add_dispersion(request.writer, found)
            return [*note, *wording.stability(found)]
        note = ["The landscape could not be read, so this is for the parameters outside any patch."]
    return ["It could not be worked out. `fempattern stability` on the case says why."]


def _add_dispersion(writer: ReportWriter, found: Stability) -> None:
    if found.states:
        caption = "The dispersion relation of the uniform state. Dots are the modes that fit the domain."
        writer.add("dispersion", draw_stability(replace(found, varied={}, scans=[])), caption)
