"""Tables of named columns: Parquet, and the DataFrames of pandas and Dask."""
