"""Tables, figures and labelled arrays from stored results: the last step of the pipeline.

Nothing here imports JAX, so results can be reported on a machine that cannot simulate them.

- Reading: `runs` finds and joins result files, `series` streams one dataset from them, and
  `labelled` converts runs to an `xarray.Dataset`.
- Statistics: `summary` computes each scheme's figures of merit, with confidence intervals from
  `bootstrap`. `statistics` defines those that users can name. `few_draws`, `accuracy`, `access` and
  `sensors` warn when too few samples make them unsure.
- Text: `description` describes the simulated model, and `quantities` holds names and units.
- Tables: `printed` (console) and `latex` format the columns of `columns`. `choice` holds the
  user's choice of them. `tables` writes CSV, and `frame` returns a DataFrame.
- Figure files: `figures`, `access_figures` and the modules named `against_` draw a run, and
  `sweeps` draws a sweep. `style` and `lettering` set their look, and `figure_pool` draws in worker
  processes.
- Notebook plots: `cdf`, `sweep_plot` and `device_map`.

`output` writes all the tables and figures of a run or a sweep.
"""

from cfjax.report.cdf import plot_cdf
from cfjax.report.device_map import plot_map
from cfjax.report.frame import table
from cfjax.report.labelled import load
from cfjax.report.sweep_plot import plot_sweep

__all__ = ["load", "plot_cdf", "plot_map", "plot_sweep", "table"]
