"""Private: shards on Dask workers. session.py runs on a worker, and backend.py calls it."""
