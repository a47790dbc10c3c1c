"""Settings shared by all tests: no windows, and the same Hypothesis examples on every run."""

import matplotlib
from hypothesis import HealthCheck, settings

# Not through MPLBACKEND: notebook kernels would inherit it and lose their inline figures.
matplotlib.use("Agg")

settings.register_profile(
    "course",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("course")
