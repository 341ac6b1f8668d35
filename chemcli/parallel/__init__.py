"""The threads and MPI ranks that share one run."""
