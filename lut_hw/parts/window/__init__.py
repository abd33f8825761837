"""The window table, as a part of a design."""
