"""The sbatch script, and the two Slurm commands that we call. Accounting may be off, so sacct is never used."""

from __future__ import annotations

import math
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from chemcli.config.settings import SlurmSettings
from chemcli.config.units import parse_duration
from chemcli.errors import InputError, RunError, shorten

ARRAY_SIZE = 1000  # Slurm's default MaxArraySize is 1001
_RESERVED = ("--array", "--chdir", "--wrap")

_BODY = """
cd -- {folder} || exit 1{logging}
# Arrays hold at most {size} cases, so a later one is given its first case as an argument.
index=$((SLURM_ARRAY_TASK_ID + ${{1:-0}}))
rm -f "logs/$index.failed"
export PYTHONPATH="inputs${{PYTHONPATH:+:$PYTHONPATH}}"

{python} -P -m chemcli run {config} --case "$index" -o . --resume{budget} &
run=$!
cancelled=no
trap 'kill -USR1 "$run"' USR1
trap 'cancelled=yes; kill -TERM "$run"' TERM
# A signal interrupts the wait, so wait again until the run has really ended.
while kill -0 "$run" 2>/dev/null; do wait "$run"; done
wait "$run"
status=$?

# 75: stopped with a checkpoint. The other: the signal came before the run could listen for it.
if [ "$status" -eq 75 ] || [ "$status" -eq $((128 + $(kill -l USR1))) ]; then
    [ "$cancelled" = yes ] || scontrol requeue "${{SLURM_ARRAY_JOB_ID}}_$SLURM_ARRAY_TASK_ID"
elif [ "$status" -ne 0 ]; then
    echo "$status" > "logs/$index.failed"
fi
exit "$status"
"""


def time_limit_minutes(text: str) -> int:
    """Slurm's own forms, in which a bare number is minutes; or a duration with a unit."""
    if found := re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,7})(?::(\d\d?))?(?::(\d\d?))?", text):
        days, *parts = (None if part is None else int(part) for part in found.groups())
        sizes = (3600, 60, 1) if days is not None or parts[2] is not None else (60, 1, 0)
        seconds: float = 86400 * (days or 0) + sum(size * (part or 0) for size, part in zip(sizes, parts, strict=True))
    else:
        try:
            seconds = parse_duration(text) if re.search("[a-z]$", text) else 0
        except ValueError:
            seconds = 0
    if not 0 < seconds < 1e9:
        raise InputError(f"{shorten(text)} is not a time limit; write it like 1:30:00 or 90 min", "slurm.time")
    return math.ceil(seconds / 60)


def _word(key: str, text: str | None, pattern: str, example: str) -> str | None:
    if text is not None and not re.fullmatch(pattern, text):
        raise InputError(f"{shorten(text)} is not valid; write it like {example}", f"slurm.{key}")
    return text


def script(settings: SlurmSettings, folder: Path, name: str, cases: int, config: str) -> str:
    minutes = time_limit_minutes(settings.time)
    lead = min(300, 15 * minutes)  # seconds left for the last slice and the checkpoint
    memory = settings.memory and re.sub(r"\s*([KMGT])I?B?$", r"\1", settings.memory.upper())
    misread = re.search(r"[%\\]", str(folder))  # Slurm takes these for patterns even in the folder's own name
    options = {
        "job-name": f"chemcli-{name}",
        "array": _array(list(range(min(cases, ARRAY_SIZE))), settings.max_concurrent),
        "partition": _word("partition", settings.partition, r"[\w.,+-]+", "short"),
        "time": f"{minutes // 60}:{minutes % 60:02}:00",
        "cpus-per-task": settings.cpus,
        "mem": _word("memory", memory, r"\d+[KMGT]?", "4G"),
        "output": "/dev/null" if misread else "logs/%A_%a.log",
        "open-mode": "append",
        # Slurm may send the signal a minute early, which would leave a very short job no time at all.
        "signal": f"B:USR1@{lead // 2}" if minutes >= 5 else None,
    }
    lines = [f"--{key}={value}" for key, value in options.items() if value is not None] + ["--requeue"]
    for directive in settings.directives:
        option = directive.removeprefix("#SBATCH").strip()
        option = option if option.startswith("-") else f"--{option}"
        if re.split("[= ]", option)[0] in _RESERVED:
            raise InputError(f"{shorten(option)} is set by chemcli; remove it", "slurm.directives")
        lines.append(option)
    body = _BODY.format(
        folder=shlex.quote(str(folder)),
        logging='\nexec >> "logs/${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID.log" 2>&1' if misread else "",
        size=ARRAY_SIZE,
        python=shlex.quote(sys.executable),
        config=shlex.quote(config),
        budget=f" --wall-time {60 * minutes - lead}",
    )
    return "#!/bin/bash\n" + "".join(f"#SBATCH {line}\n" for line in lines) + body


def _array(indices: list[int], limit: int | None) -> str:
    present = set(indices)
    starts, ends = ([index for index in indices if index + side not in present] for side in (-1, 1))
    ranges = ",".join(f"{start}-{end}" for start, end in zip(starts, ends, strict=True))
    return ranges + (f"%{limit}" if limit else "")


def require_slurm() -> None:
    if shutil.which("sbatch") is None:
        raise InputError("sbatch is not on the PATH; submit from a Slurm login node, or see the script with --dry-run")


def submit_arrays(folder: Path, name: str, indices: list[int], limit: int | None) -> Iterator[tuple[str, int]]:
    """Yields each job's id with its first case."""
    job = ""
    for offset in sorted({index // ARRAY_SIZE * ARRAY_SIZE for index in indices}):
        array = _array([index - offset for index in indices if 0 <= index - offset < ARRAY_SIZE], limit)
        order = [f"--dependency=afterany:{job}"] if job and limit else []  # the limit holds for each array apart
        command = ["sbatch", "--parsable", f"--array={array}", *order, name, str(offset)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        if done.returncode or not (found := re.search(r"(\d+)(?:;\S+)?\s*$", done.stdout)):
            raise RunError(f"sbatch refused the job; check the slurm settings. It said: {done.stderr.strip()}")
        yield (job := found[1]), offset


def active_cases(jobs: dict[str, int]) -> dict[int, str]:
    """ "running" or "queued", by the index of the case."""
    if not jobs or shutil.which("squeue") is None:
        return {}
    command = ["squeue", "--noheader", "--array", "--format=%F %K %T", f"--jobs={','.join(jobs)}"]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode and "Invalid job id" not in done.stderr:  # which only means that they ended long ago
        raise RunError(f"squeue failed, so the state of the jobs is unknown; try again. It said: {done.stderr.strip()}")
    rows = re.findall(r"^(\d+) (\d+) (\w+)$", done.stdout, re.MULTILINE)
    return {
        jobs[job] + int(task): "queued" if state == "PENDING" else "running" for job, task, state in rows if job in jobs
    }
