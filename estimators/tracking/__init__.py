"""The tracker: a third-order PLL for each line, with tables in place of multipliers.

`words` fixes the word lengths and delays, `tracker` holds the tables, and `stored` names them in
a table file. `loop` runs them bit for bit as the core does, with `registers` and `line_model`.
`designer` computes them, with `scene`, `scoring`, `gains`, `searches` and `program`.
`size` estimates the logic, and `cautions` warns of the limits.
docs/tracking.md has the block diagram and the equations.
"""
