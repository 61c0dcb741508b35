"""Private: shuffled CSR row blocks, in zarr or in memory."""
