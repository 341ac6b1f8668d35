"""Densities on meshes: finite volumes, fields, and the reference solution of the known equation."""
