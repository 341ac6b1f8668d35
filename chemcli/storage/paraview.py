"""A result in a plane or a volume, for ParaView: a collection that lists one VTK image for each saved time."""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from chemcli.arrays import Array
from chemcli.config.settings import AXES
from chemcli.errors import InputError
from chemcli.storage.atomic import replacing
from chemcli.storage.guard import Output
from chemcli.storage.marks import is_own_vtk
from chemcli.storage.record import Record, saves_of

_MAPS = ("density", "density_error", "signal", "reference", "flux_x", "flux_y", "flux_z")
_WITHOUT_TIME = ("fluid_fraction", "drift_", "diffusivity_")


def paraview_folder(path: Path) -> Path:
    return path.with_name(f"{path.stem}.vtk")


def paraview_outputs(record: Record, path: Path, force: bool) -> list[Output]:
    """What goes into the folder beside `path`."""
    if not path.name:
        return []
    folder = paraview_folder(path)
    if folder.exists() and not folder.is_dir():
        raise InputError("is not a folder; move it, or choose another name", place=str(folder))
    if folder.exists() and not force:
        raise InputError("exists; pass --force to write into it, or choose another name", place=str(folder))
    names = [f"{index:05}.vti" for index in range(len(record["time"]) if "time" in record else 1)]
    return [Output(folder / name, force, is_own_vtk) for name in names + ["tracks.vtu"] * ("track_x" in record)]


def export_paraview(record: Record, path: Path) -> None:
    """The images, and any tracks, go into a folder beside `path`."""
    from pyevtk.hl import imageToVTK

    if path.suffix.lower() != ".pvd":
        raise InputError("is not the name of a ParaView collection; end it in .pvd", place=str(path))
    if "y" not in record or "error_estimate" not in record:
        remedy = "choose one with --case" if record.cases else "--csv exports a line"
        raise InputError(f"--paraview needs one run in a plane or a volume; {remedy}")
    folder = paraview_folder(path)
    widths = [2 * float(record[axis][0]) for axis in AXES if axis in record]
    spacing = (*widths, min(widths))[:3]  # a plane is a sheet one cell thick
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    with tempfile.TemporaryDirectory() as scratch:  # pyevtk chooses its files' endings, and writes them in place
        for index, time in enumerate(record["time"].tolist() if "time" in record else [0.0]):
            maps = {name: saves_of(record, name)[index] for name in _MAPS if name in record}
            maps |= {name: record[name] for name in record.variables if name.startswith(_WITHOUT_TIME)}
            cells = {name: np.ascontiguousarray(np.atleast_3d(values)) for name, values in maps.items()}
            name = _keep(imageToVTK(f"{scratch}/{index:05}", spacing=spacing, cellData=cells), folder)
            ElementTree.SubElement(collection, "DataSet", timestep=repr(time), file=f"{folder.name}/{name}")
        if "track_x" in record:
            _keep(_write_tracks(record, f"{scratch}/tracks"), folder)
    with replacing(path) as draft:
        ElementTree.ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)


def _keep(written: str, folder: Path) -> str:
    with replacing(folder / Path(written).name) as draft:
        shutil.copyfile(written, draft)
    Path(written).unlink()
    return Path(written).name


def _write_tracks(record: Record, stem: str) -> str:
    from pyevtk.hl import polyLinesToVTK

    swims = np.isfinite(record["track_x"])
    x: Array = record["track_x"][swims]
    y, z = (record[name][swims] if name in record else np.zeros(x.size) for name in ("track_y", "track_z"))
    times = np.broadcast_to(record["track_time"], swims.shape)[swims]
    return str(polyLinesToVTK(stem, x, y, z, swims.sum(axis=1), pointData={"time": times}))
