"""What knows nothing of control: errors, atomic files, typed YAML, progress, Dask, solvers."""
