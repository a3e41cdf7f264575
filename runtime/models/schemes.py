"""What `MonteCarlo(scheme=...)` and `--scheme` accept.

A new scheme is a file in codegen/schemes/ and a line here. The names stand on this side so that a misspelt one is
refused at once, in a process that has not imported sympy.
"""

AUTO = "auto"  # for each state the best that fits

SCHEMES = (
    AUTO,
    "euler",
    "milstein",
    "qe",
    "exact",
)
