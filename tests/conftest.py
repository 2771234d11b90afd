import matplotlib
from hypothesis import settings

matplotlib.use("Agg")

# No deadline, since a first example may compile a kernel.
settings.register_profile("quick", max_examples=60, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
