"""Adaptive tables: a linear predictor that the core learns by LMS, and tables that score it.

`words` fixes the widths and delays, and `tables` holds what a design stores. `designer` computes
that, for one of the `goals`. `loop`, `watching`, `restoring` and `choosing` run it, bit for bit as
the core does, and `performance` measures it.
"""
