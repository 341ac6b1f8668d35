"""Slurm: the options of a job, its script, and the commands that send it and ask after it."""
