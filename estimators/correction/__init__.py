"""Correction tables for an ADC of 4 to 16 bits: their shape, their model and their calibration."""
