"""Tables, figures and labelled arrays from stored results. Nothing here imports JAX."""

from cfjax.report.cdf import plot_cdf
from cfjax.report.labelled import load

__all__ = ["load", "plot_cdf"]
