"""The paper's equations as printed, in NumPy: the tests' reference and the benchmarks' baseline.

Nothing here imports cfjax. The code is vectorised and uses LAPACK solves, but none of the
library's shortcuts.
"""
