"""The blocks of a correction core."""
