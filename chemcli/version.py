"""The versions of the package and of its result files."""

__version__ = "1.1.0"
FORMAT_VERSION = 2
