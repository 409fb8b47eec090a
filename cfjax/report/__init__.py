"""Tables, figures and labelled arrays from stored results. Nothing here imports JAX."""

from cfjax.report.cdf import plot_cdf
from cfjax.report.labelled import load
from cfjax.report.sweep_plot import plot_sweep

__all__ = ["load", "plot_cdf", "plot_sweep"]
