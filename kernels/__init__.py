"""Compiled kernels: numbers in, numbers out, callable from your own jitted code.

Kernels release the GIL and do not check their arguments.
"""

if __name__ != "fastpihm.kernels":
    # Numba's cache records module names, so a second name would corrupt it for the first.
    raise ImportError("import this package as fastpihm.kernels")
