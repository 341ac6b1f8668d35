"""Result files: HDF5, migrations, exports, summaries and plots."""
