"""The adaptive predictor and its chooser, as a part of a design."""
