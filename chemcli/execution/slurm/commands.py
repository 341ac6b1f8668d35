"""sbatch, squeue and scontrol. Accounting may be off, so sacct is never used.

A job is named as `sbatch --parsable` names it: by its id, or as id;cluster if it went to another cluster.
"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from chemcli.errors import InputError, RunError

USUAL_ARRAY_SIZE = 1000  # Slurm's default MaxArraySize is 1001
_NOT_NOW = "sleeping and retrying"  # which sbatch would do for two minutes, at MaxJobCount
_TOO_MANY = re.compile(f"{_NOT_NOW}|temporarily unavailable|MaxSubmit|GrpSubmit|Invalid job array", re.IGNORECASE)
# No option takes these back. They would make sbatch wait for the job, or add a log or a signal to ours.
_UNWANTED = ("SBATCH_WAIT", "SBATCH_ERROR", "SBATCH_SIGNAL", "SBATCH_NO_REQUEUE")


class TooManyJobs(RunError):
    """The site would not take so many jobs at once."""


def require_slurm() -> None:
    if shutil.which("sbatch") is None:
        raise InputError("sbatch is not on the PATH; submit from a Slurm login node, or see the script with --dry-run")


def array_text(indices: list[int], limit: int | None) -> str:
    present = set(indices)
    starts = [index for index in indices if index - 1 not in present]
    ends = [index for index in indices if index + 1 not in present]
    ranges = ",".join(f"{start}-{end}" for start, end in zip(starts, ends, strict=True))
    return ranges + (f"%{limit}" if limit else "")


def _ask(*command: str) -> subprocess.CompletedProcess[str]:
    """Without the variables that filter the answer, or send the question elsewhere."""
    plain = {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SLURM_CLUSTERS"))}
    return subprocess.run(command, capture_output=True, text=True, errors="replace", env=plain)


def largest_array() -> int:
    """Indices must be below this."""
    config = _ask("scontrol", "show", "config").stdout if shutil.which("scontrol") else ""
    sizes = [int(size) for size in re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config)]
    if 0 in sizes:
        raise InputError("this Slurm has job arrays switched off; send `chemcli run --case INDEX` as jobs of your own")
    return min(sizes, default=USUAL_ARRAY_SIZE)


def submit_arrays(
    folder: Path, script: str, options: list[str], indices: list[int], limit: int | None, after: str = ""
) -> Iterator[tuple[str, int, int]]:
    """Yields each job as it is accepted, with its first case and its number of cases.

    An array that is too many for the site is halved, so the sweep goes as far as the site allows. `limit` holds for
    each array apart, so with it each waits for the one before, and the first for the job `after`.
    """
    size = largest_array()
    while indices:
        offset = indices[0] if indices[-1] >= size else 0  # where it can be, a task's number is its case's
        tasks = [index - offset for index in indices if index - offset < size]
        order = [f"--dependency=afterany:{after.partition(';')[0]}"] if after and limit else []
        try:
            after = _sbatch(folder, [*options, f"--array={array_text(tasks, limit)}", *order, script, str(offset)])
        except TooManyJobs:
            if len(tasks) == 1:
                raise
            size = (tasks[-1] - tasks[0] + 1) // 2
            continue
        yield after, offset, len(tasks)
        indices = indices[len(tasks) :]


def _sbatch(folder: Path, arguments: list[str]) -> str:
    environment = {name: value for name, value in os.environ.items() if name not in _UNWANTED}
    with subprocess.Popen(
        ["sbatch", "--parsable", *arguments],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    ) as process:
        assert process.stdout is not None and process.stderr is not None
        complaint = ""
        for line in process.stderr:
            complaint += line
            if _NOT_NOW in line:  # it sleeps now, so no request is under way
                process.terminate()
        answer = process.stdout.read()
    if found := re.search(r"^(\d+(?:;\S+)?)\s*\Z", answer, re.MULTILINE):
        return found[1]
    if _TOO_MANY.search(complaint):
        raise TooManyJobs(f"Slurm takes no more jobs for now. It said: {complaint.strip()}")
    raise RunError(f"sbatch refused the job; check the slurm settings. It said: {complaint.strip()}")


def active_tasks(jobs: list[str]) -> list[tuple[str, int, bool]]:
    """For each task that is in the queue: its job, its number, and whether it is still waiting."""
    if shutil.which("squeue") is None:
        return []
    by_cluster: dict[str, dict[str, str]] = {}
    for job in jobs:
        number, _, cluster = job.partition(";")
        by_cluster.setdefault(cluster, {})[number] = job
    tasks = []
    for cluster, ours in by_cluster.items():
        where = [f"--clusters={cluster}"] if cluster else []
        done = _ask("squeue", "--noheader", "--all", "--array", "--format=%F %K %T", f"--jobs={','.join(ours)}", *where)
        if done.returncode and "Invalid job id" not in done.stderr:  # which only means that they ended long ago
            said = done.stderr.strip()
            raise RunError(f"squeue failed, so the state of the jobs is unknown; try again. It said: {said}")
        rows = re.findall(r"^(\d+) (\d+) (\w+)$", done.stdout, re.MULTILINE)
        tasks += [(ours[number], int(task), state == "PENDING") for number, task, state in rows if number in ours]
    return tasks
