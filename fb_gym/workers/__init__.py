"""Running work in other processes: on local workers, on a Dask cluster, or in a fork."""
