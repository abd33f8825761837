"""Prints Amaranth blocks as Verilog-2005. `modules` is its entry point."""
