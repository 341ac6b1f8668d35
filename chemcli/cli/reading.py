"""`chemcli report` and `chemcli plot`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from chemcli.cli.reports import show_summary
from chemcli.cli.terminal import note, print_json, say
from chemcli.errors import InputError, shorten
from chemcli.storage.estimators import FORMULAS
from chemcli.storage.export import export_densities, export_table
from chemcli.storage.guard import Output, free_name, guard
from chemcli.storage.inputs import result_inputs
from chemcli.storage.marks import is_own_picture
from chemcli.storage.paraview import export_paraview, paraview_outputs
from chemcli.storage.record import Record
from chemcli.storage.regions import region_share
from chemcli.storage.storage import read_record
from chemcli.storage.summary import jsonable, summarize


def print_result(
    record: Record, path: Path, as_json: bool, explain: bool, region: dict[str, Any] | None = None
) -> None:
    summary = summarize(record) | ({"region": region} if region else {})
    if as_json:
        print_json({"output": str(path)} | summary)
    else:
        show_summary(summary, str(path), explain)


def picture_beside(path: Path, what: str | None = None) -> Path:
    return path.with_name(path.name.removesuffix(".h5") + (f"-{what}.png" if what and what.isalpha() else ".png"))


def free_picture(result: Path, usual: Path) -> Path:
    """`usual`, where chemcli's earlier picture is redrawn, or another name if that one is the user's."""
    image = free_name(usual, "plot", is_own_picture, result_inputs(result, [usual]))
    if image != usual:
        note(f"{usual} is an input, or chemcli did not draw it. It is kept, and the picture goes to {image}.")
    return image


def _chosen(path: Path, case: str | None) -> Record:
    """The file's record, or one of its cases by name or index."""
    record = read_record(path)
    if case is None:
        return record
    by_index = {str(item.attrs["case_index"]): item for item in record.cases.values()}
    if (found := record.cases.get(case) or by_index.get(case)) is None:
        raise InputError(f"has no case {shorten(case)}; `chemcli report` lists its cases", place=str(path))
    return found


def report_result(
    path: Path,
    case: str | None,
    csv: Path | None,
    table: Path | None,
    paraview: Path | None,
    region: str | None,
    force: bool,
    as_json: bool,
) -> None:
    record = _chosen(path, case)
    in_region = None if region is None else jsonable(region_share(record, region))
    asked = ((csv, export_densities), (table, export_table), (paraview, export_paraview))
    exports = [(target, export) for target, export in asked if target]
    outputs = [Output(target, force) for target, _ in exports]
    outputs += paraview_outputs(record, paraview, force) if paraview else []
    guard(outputs, result_inputs(path, [target for target, _ in exports]))
    for target, export in exports:
        export(record, target)
        note(f"Wrote {target}")
    print_result(record, path, as_json, explain=True, region=in_region)


def plot_result(
    path: Path, image: Path | None, what: str | None, estimators: list[str], case: str | None, force: bool
) -> None:
    from chemcli.storage.plots.picture import write_picture

    estimators = [name.lower() for name in estimators]
    for name in set(estimators) - set(FORMULAS):
        raise InputError(f"{shorten(name)} is unknown; use one of: {', '.join(FORMULAS)}", "--estimator")
    record = _chosen(path, case)
    if image is None:
        image = free_picture(path, picture_beside(path, what))
    else:
        guard([Output(image, force)], result_inputs(path, [image]))
    write_picture(record, image, what and what.lower(), estimators or None)
    say(str(image))
