"""Whether an MPI launcher started this process, from the variables that each one sets."""

from __future__ import annotations

import os

# MPICH, Intel MPI and srun --mpi=pmi2; Open MPI; MVAPICH; PMIx.
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMIX_SIZE")
# srun --mpi=pmix and Cray's PALS name a rank, and need not give the size.
_RANKS = ("PMIX_RANK", "PMI_RANK", "PALS_RANKID")
PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_", "MV2_COMM_", "PALS_")


def launched_ranks() -> int | None:
    """How many ranks there are, or None if only MPI can tell. The tasks of a plain srun are not ranks."""
    if os.environ.get("CHEMCLI_MPI") == "0":
        return 1
    has_a_rank = any(name in os.environ for name in _RANKS)
    for name in (*_SIZES, "SLURM_STEP_NUM_TASKS") if has_a_rank else _SIZES:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    return None if has_a_rank else 1


def is_open_mpi() -> bool:
    return "OMPI_COMM_WORLD_SIZE" in os.environ
