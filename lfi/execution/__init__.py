"""Budget, seeds, worker processes and the store."""
