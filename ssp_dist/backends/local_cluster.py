from ssp_dist.backends.dask.local_cluster import LocalCluster as LocalCluster
