from ssp_dist.backends.dask.connect import open_dask_backend as open_dask_backend
