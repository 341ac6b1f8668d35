"""Running configs: checkpoints, sweeps, worker processes and Slurm."""
