"""A reader for each format of capture. `formats` chooses among them."""
