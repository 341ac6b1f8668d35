"""Chooses the picture that suits a result, and writes it."""

from __future__ import annotations

import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from chemcli.config.settings import AXES
from chemcli.errors import InputError
from chemcli.storage.atomic import replacing
from chemcli.storage.marks import PNG_METADATA
from chemcli.storage.plots import densities, equilibria, fits, kinetic, maps, spectra, style, transport
from chemcli.storage.plots.style import Cases
from chemcli.storage.record import COMPLETE, Record

STILL_FORMATS = (".png", ".pdf", ".svg")
FORMATS = (*STILL_FORMATS, ".gif")


def check_image_name(path: Path, formats: tuple[str, ...] = FORMATS) -> None:
    if path.suffix.lower() not in formats:
        raise InputError(f"is not a picture's name; end it in one of {', '.join(formats)}", place=str(path))


def _spectrum(cases: Cases) -> Figure:
    families = spectra.epsilon_families(cases)
    return spectra.draw_against_epsilon(families) if families else spectra.draw_spectra(cases)


def _views(estimators: list[str] | None) -> list[tuple[str, tuple[str, ...], Callable[[Cases], Figure]]]:
    """In order of preference: the name of a view, the variables that it needs, and how it is drawn."""
    return [
        ("fit", ("fitted_density",), fits.draw_fit),
        ("spectrum", ("eigenvalue_real",), _spectrum),
        ("regions", ("amplification",), spectra.draw_regions),
        ("signal", ("signal_slope",), densities.draw_signal),
        ("branches", ("parameter",), equilibria.draw_branches),
        ("closure", ("gap",), equilibria.draw_closure),
        ("density", ("y", "density"), lambda cases: maps.draw_maps(cases, "density")),
        ("density", ("residual",), equilibria.draw_steady),
        ("signal", ("y", "signal"), lambda cases: maps.draw_maps(cases, "signal")),
        ("density", ("time", "density"), lambda cases: densities.draw_profiles(cases, "density", estimators)),
        ("signal", ("time", "signal"), lambda cases: densities.draw_profiles(cases, "signal")),
        ("density", ("density", "error_estimate"), equilibria.draw_steady),
        ("error", ("time", "error"), densities.draw_errors),
        ("error", ("time", "error_estimate"), densities.draw_errors),
        ("drift", ("drift_x",), lambda cases: transport.draw_transport(cases, "drift")),
        ("diffusivity", ("drift_x",), lambda cases: transport.draw_transport(cases, "diffusivity")),
        ("flux", ("flux_x",), kinetic.draw_flux),
        ("state", ("state_mean",), kinetic.draw_state),
        ("tracks", ("track_x",), maps.draw_tracks),
        ("mass", ("time", "mass"), lambda cases: densities.draw_series(cases, "mass", "total mass", "log")),
        ("front", ("front_position",), lambda cases: densities.draw_series(cases, "front_position", "front")),
        ("msd", ("msd",), maps.draw_displacement),
    ]


def _as_a_line(record: Record) -> Record:
    """A channel with one bin across it is better drawn as curves than as a map."""
    across = [axis for axis in AXES[1:] if axis in record]
    if not across or any(record[axis].size > 1 for axis in across):
        return record
    line = Record(record.attrs)
    for name, variable in record.variables.items():
        if name not in across:
            dropped = tuple(number for number, dim in enumerate(variable.dims) if dim in across)
            dims = " ".join(dim for dim in variable.dims if dim not in across)
            line.put(name, dims, variable.values.squeeze(dropped), **variable.attrs)
    return line


def draw(record: Record, what: str | None = None, estimators: list[str] | None = None) -> Figure:
    with_time = {name: group for name, group in record.statistics.items() if "time" in group}
    cases = with_time if with_time and what in (None, "density") else record.cases or {"": record}
    cases = {"": cases["all"]} if list(cases) == ["all"] and with_time else cases
    if estimators and not any("cumulative" in case for case in cases.values()):
        raise InputError("the density estimators need a single run of walkers; leave --estimator out, or pick a --case")
    if what in (None, "density", "signal"):
        cases = {name: _as_a_line(case) for name, case in cases.items()}
    possible = []
    for name, needs, drawer in _views(estimators):
        if suited := {key: case for key, case in cases.items() if all(need in case for need in needs)}:
            possible.append(name)
            if what in (None, name):
                figure = drawer(suited)
                if record.attrs.get("status", COMPLETE) != COMPLETE:
                    figure.suptitle(f"This run is {record.attrs['status']}", color=style.RED)
                return figure
    remedy = f"choose --what from: {', '.join(dict.fromkeys(possible))}" if possible else "let the run go further"
    raise InputError(f"this result holds nothing to draw{f' as {what}' if what else ''}; {remedy}")


def _animate(record: Record, path: Path, what: str) -> None:
    if what not in ("density", "signal") or not all(name in record for name in ("y", "time", what)):
        remedy = "choose one with --case" if record.cases else "draw a PNG"
        raise InputError(
            f"animates the density or the signal of one run in a plane or a volume; {remedy}", place=str(path)
        )
    with tempfile.TemporaryDirectory() as scratch, replacing(path) as draft:  # the writer goes by the name's ending
        maps.write_animation(record, what, Path(scratch, "frames.gif"))
        shutil.copyfile(Path(scratch, "frames.gif"), draft)


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(style.SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|No contour")
        yield


def write_figure(drawing: Callable[[], Figure], path: Path) -> None:
    with _styled():
        figure = drawing()
        with replacing(path) as draft:
            ending = path.suffix[1:].lower()
            # Only a PNG is ever given a derived name, and so has to be recognised later.
            figure.savefig(draft, format=ending, metadata=PNG_METADATA if ending == "png" else None)


def write_picture(record: Record, path: Path, what: str | None = None, estimators: list[str] | None = None) -> None:
    check_image_name(path)
    if path.suffix.lower() != ".gif":
        write_figure(lambda: draw(record, what, estimators), path)
        return
    with _styled():
        _animate(record, path, what or "density")
