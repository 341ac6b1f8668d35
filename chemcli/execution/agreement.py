"""Ranks add their walkers together, so all of them must have been given the same run."""

from __future__ import annotations

import hashlib
import json
import os
from pathlib import Path

from chemcli.config.cases import Case
from chemcli.errors import InputError
from chemcli.execution.context import Context
from chemcli.execution.provenance import input_digests, machine, portable_settings
from chemcli.parallel.mpi import APART


def require_agreement(cases: list[Case], output: Path, context: Context) -> None:
    """Every rank calls this, and every rank raises if any two differ."""
    if context.executor.ranks == 1:
        return
    given = {
        "cases": [case.name for case in cases],
        "settings": [portable_settings(case.settings) for case in cases],
        "input files": [input_digests(case.settings) for case in cases],
        "outputs": os.path.abspath(output),
        "--resume or --force": [context.resume, context.force],
        "versions of chemcli or its libraries": machine() | {"cpu": ""},
    }
    own = {what: hashlib.sha256(json.dumps(value).encode()).hexdigest() for what, value in given.items()}
    first, *others = context.executor.poll(own)
    for rank, digests in enumerate(others, 1):
        for what in first:
            if digests.get(what) != first[what]:
                remedy = "the ranks share one run, so start them all with the same command and files"
                raise InputError(f"ranks 0 and {rank} have different {what}; {remedy}. {APART}", place=cases[0].source)
