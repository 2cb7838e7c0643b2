"""The SQLite file that keeps the runs, its codec, and which problem it is of."""
