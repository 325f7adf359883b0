"""NumPy, pandas, polars and Dask in; arrays and labels out."""
