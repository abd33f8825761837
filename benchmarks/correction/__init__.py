"""Benchmarks of the correction core and its calibration."""
