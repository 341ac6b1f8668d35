"""The job script: it runs one case, passes signals on, and requeues itself if the run stopped with a checkpoint."""

from __future__ import annotations

import shlex
import sys
from pathlib import Path

from chemcli.execution.slurm.options import LONGEST_LEAD, JobOptions
from chemcli.parallel.launchers import PREFIXES

_BODY = """
cd -- {folder} || exit 1{logging}
# A large sweep goes as several arrays, and each is given its first case as an argument.
index=$((SLURM_ARRAY_TASK_ID + ${{1:-0}}))
task=${{SLURM_ARRAY_JOB_ID}}_$SLURM_ARRAY_TASK_ID
rm -f "logs/$index.failed"
fail() {{ echo "$1" > "logs/$index.failed"; exit "$1"; }}
{setup}
export PYTHONPATH="inputs${{PYTHONPATH:+:$PYTHONPATH}}"
# These came from the shell that submitted the job. They would hide it from squeue, or pass it off as an MPI rank.
unset SLURM_CLUSTERS {inherited}

# The site, or scontrol, may have changed the time limit, so ask when this job really ends.
end=$(SLURM_TIME_FORMAT=%s squeue --noheader --all --jobs="$task" --format=%e)
left=$(({seconds} - SECONDS))
if [[ $end =~ ^[0-9]+$ ]]; then left=$((end - $(date +%s))); fi
lead=$((left / 4 < {lead} ? left / 4 : {lead}))

{python} -P -m chemcli run {config} --case "$index" -o . --resume --wall-time $((left > 0 ? left - lead : 0)) &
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
    [ "$cancelled" = yes ] || scontrol requeue "$task"
elif [ "$status" -ne 0 ]; then
    fail "$status"
fi
exit "$status"
"""


def job_script(options: JobOptions, array: str, setup: tuple[str, ...], folder: Path, config: str) -> str:
    """`setup` are the user's own shell commands."""
    body = _BODY.format(
        folder=shlex.quote(str(folder)),
        logging='\nexec >> "logs/${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID.log" 2>&1' if options.logs_itself else "",
        # The test has a line of its own, where a comment at the end of the command cannot hide it.
        setup="".join(f'{command}\nstatus=$?; [ "$status" -eq 0 ] || fail "$status"\n' for command in setup)
        + (f"cd -- {shlex.quote(str(folder))} || exit 1" if setup else ""),
        inherited=" ".join(f'"${{!{prefix}@}}"' for prefix in ("SQUEUE_", *PREFIXES)),
        seconds=60 * options.minutes,
        lead=LONGEST_LEAD,
        python=shlex.quote(sys.executable),
        config=shlex.quote(config),
    )
    return "#!/bin/bash\n" + "".join(f"#SBATCH {line}\n" for line in [f"--array={array}", *options.directives]) + body
