"""Files to tables, time labels, and observed series."""
