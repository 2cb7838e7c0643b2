"""Benchmarks and paper reproductions. Run each as ``python -m experiments.<name>``."""
