"""`chemcli tracks`."""

from __future__ import annotations

import shlex
from pathlib import Path

from chemcli.cli.options import chosen_columns
from chemcli.cli.progress import show_notice
from chemcli.cli.terminal import print_json, say, table
from chemcli.config.units import LENGTH, TIME, Dimension, parse_quantity, parse_unit
from chemcli.diagnostics.notices import Code
from chemcli.diagnostics.wording import words
from chemcli.errors import InputError
from chemcli.storage.atomic import write_text
from chemcli.storage.guard import Output, guard
from chemcli.storage.inputs import result_inputs
from chemcli.tracks.calibration import Calibration
from chemcli.tracks.columns import ROLES
from chemcli.tracks.config import config_text
from chemcli.tracks.findings import Findings, analyse
from chemcli.tracks.intervals import UNITS
from chemcli.tracks.reading import Reading, read_film

_TURNS = {"tumble": "tumbles", "reverse": "reversals", "flick": "reversals and flicks, in turn"}


def calibration_of(
    pixel_size: str | None, z_size: str | None, frame_time: str | None, columns: list[str]
) -> Calibration:
    return Calibration(
        _measured(pixel_size, LENGTH, "um", "--pixel-size"),
        _measured(z_size, LENGTH, "um", "--z-size"),
        _measured(frame_time, TIME, "s", "--frame-time"),
        chosen_columns(columns, ROLES),
    )


def _measured(text: str | None, dimension: Dimension, unit: str, flag: str) -> float | None:
    if text is None:
        return None
    try:
        quantity = parse_quantity(text, dimension)
    except ValueError as error:
        raise InputError(str(error), flag) from None
    if not quantity.unit:
        raise InputError(f"needs a unit; write it like {text.strip()}{unit}", flag)
    if not 1e-9 < (value := quantity.measured_in(parse_unit(unit).size)) < 1e9:
        raise InputError(f"is {value:g} {unit}; make it from 1e-9 to 1e9", flag)
    return value


def analyse_tracks(
    path: Path, given: Calibration, config: Path | None, image: Path | None, force: bool, as_json: bool
) -> None:
    outputs = [each for each in (config, image) if each]
    guard([Output(each, force) for each in outputs], result_inputs(path, outputs))
    if image:
        from chemcli.storage.plots.picture import STILL_FORMATS, check_image_name

        check_image_name(image, STILL_FORMATS)
    reading = read_film(path, given)
    try:
        found = analyse(reading.film)
    except InputError as error:
        raise InputError(f"{error}. As it was read, {reading.words}", place=str(path)) from None
    notices = reading.notices + found.notices
    for notice in notices:
        show_notice(notice, "")
    if config:
        write_text(config, config_text(found))
    if image:
        from chemcli.storage.plots.picture import write_figure
        from chemcli.tracks.picture import draw_findings

        write_figure(lambda: draw_findings(found), image)
    if not as_json:
        _show(path, reading, found, config, image)
        return
    print_json(
        {name: interval._asdict() for name, interval in found.values.items()}
        | {"units": {name: UNITS[name] for name in found.values if UNITS[name]}, "turns": found.turns}
        | {"dimension": found.film.dimension, "frame_time": found.film.frame_time, "tracks": found.film.tracks}
        | {"spots": _spots(reading, found), "reading": reading.words}
        | {"config": config and str(config), "plot": image and str(image)}
        | {"warnings": list(map(words, notices)), "warning_codes": [notice.code for notice in notices]}
    )


def _spots(reading: Reading, found: Findings) -> dict[str, int]:
    return {
        "swimming": found.film.track.size,
        "stuck": found.stuck_spots,
        "in very short tracks": found.brief_spots,
        "misplaced": found.misplaced_spots,
        "without a track or a position": reading.unused,
    }


def _show(path: Path, reading: Reading, found: Findings, config: Path | None, image: Path | None) -> None:
    space = "a plane" if found.film.dimension == 2 else "a volume"
    say(f"{path}: {found.film.tracks} tracks of swimming cells in {space}")
    say(f"  Read: {reading.words}")
    say(f"  Spots: {', '.join(f'{count} {kind}' for kind, count in _spots(reading, found).items() if count)}.\n")
    rows = [
        [name, f"{each.value:.4g}", f"{each.low:.4g} to {each.high:.4g}", UNITS[name]]
        for name, each in found.values.items()
    ]
    table(["", "value", "95% interval", "unit"], rows)
    say()
    is_resolved = all(each.code != Code.TURNS_UNRESOLVED for each in found.notices)
    if is_resolved:
        say(f"  The turns fit best as {_TURNS[found.turns]}.")
    if is_resolved and found.turns == "tumble":
        say("  Those under about 25° are lost in the noise, and are counted by carrying on the law of the larger ones.")
    if image:
        say(f"  Drew {image}")
    say(
        f"  Next: chemcli run {shlex.quote(str(config))} --plot"
        if config
        else "  -o cells.yaml writes a config of these cells, and --plot draws the fit."
    )
