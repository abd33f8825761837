"""The tracker, as a part of a design."""
