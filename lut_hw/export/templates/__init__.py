"""Files that users get a copy of. They run inside other programs, and never import lut-hw."""
