"""Plain walkers: their kernels, random streams and populations."""
