"""What a result holds of the kinetic method, on a line or in a box."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from chemcli.diagnostics.estimates import Reason
from chemcli.diagnostics.notices import Code
from chemcli.experiments.base import Session
from chemcli.multiscale.kinetic_trial import KineticTrial
from chemcli.storage.record import Record


def describe_methods(session: Session, record: Record, trial: KineticTrial, reasons: Sequence[Reason]) -> None:
    """After the coarse method has described itself. `reasons` are for the output times after the first."""
    methods = sorted({reason.method for reason in reasons})
    record.attrs["method"] = "+".join(methods)
    coarse_variables = 2 if record.attrs.get("closure") == "density and flux" else int("coarse" in methods)
    record.attrs["coarse_variables"] = trial.variables if "kinetic" in methods else coarse_variables
    if "kinetic" not in methods:
        return
    answered = [
        time if reason.method == "kinetic" else None for time, reason in zip(trial.settings.times, reasons, strict=True)
    ]
    put_observables(record, trial, [0.0, *answered], "time")
    describe_kinetic(session, record, trial)


def describe_kinetic(session: Session, record: Record, trial: KineticTrial) -> None:
    hierarchy = trial.hierarchy
    record.attrs["closure"] = "kinetic"
    if hierarchy.time:
        main = hierarchy.main
        record.attrs |= {"steps": main.steps, "cells": main.mesh.size}
        richest = hierarchy.solutions.get(hierarchy.combination.base, main).equation
        record.attrs |= {"heading_modes": richest.headings.degrees.size, "state_nodes": richest.nodes.size}
    if not trial.is_trusted:
        session.warn(Code.SIGNAL_UNSEEN)


def put_observables(record: Record, trial: KineticTrial, times: Sequence[float | None], leading: str) -> None:
    """With NaN for a time of None. Without a `leading` dimension there is one time."""
    from chemcli.kinetic.observables import QUANTILES

    habitat = trial.hierarchy.habitat
    scales = habitat.scales
    axes = " ".join(habitat.box.axes)
    first = trial.observed[0.0]
    stacked = {
        name: np.array([np.nan * values if time is None else trial.observed[time][name] for time in times])
        for name, values in first.items()
    }
    rows = slice(None) if leading else 0
    unit = scales.time_unit and f"{scales.length_unit}/{scales.time_unit}"
    record.put("flux_error", f"{leading} {axes}", stacked["flux_error"][rows] / scales.clock, units=unit)
    for number, axis in enumerate(habitat.box.axes):
        flux = stacked["flux"][rows, number] / scales.clock
        record.put(f"flux_{axis}", f"{leading} {axes}", flux, units=unit, long_name="density × mean velocity")
    if habitat.model.states:
        record.put("state", "state", np.arange(habitat.model.states), names=" ".join(habitat.model.state_names))
        record.put("quantile", "quantile", QUANTILES)
        record.put("state_mean", f"{leading} state {axes}", stacked["state_mean"][rows])
        meaning = "quantiles of the state, less the state that is adapted to the signal there"
        record.put(
            "state_departure", f"{leading} state quantile {axes}", stacked["state_departure"][rows], long_name=meaning
        )
