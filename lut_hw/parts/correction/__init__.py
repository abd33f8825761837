"""The correction tables of a calibrated ADC, as a part of a design."""
