"""Budget, seeds, worker processes and Dask."""
