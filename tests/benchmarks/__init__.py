"""Measurements, run by hand as `python -m tests.benchmarks.NAME`. docs/benchmarks.md has the results."""
