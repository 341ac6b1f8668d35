"""The kinds for swimmers: in a plane or a volume, or on a line with more than plain walkers and reflecting walls."""
