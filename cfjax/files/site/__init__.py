"""Interprets a user's input files as the gains, positions, pilots and other arrays of a site.

`cfjax.files.formats` turns a file into an array or a sheet of cells. This package works out what
the numbers mean: which axis is which, which columns hold data, and in which unit. It runs once,
before the simulation, except that channel draws are read again during the run. Each choice is
settled by a config key, else by the file's labels, else by a default. If the file has labels that
settle nothing, the choice is a guess, and a warning names the key that would settle it.

- `reading` is the entry point. It reads all of a run's files and matches their APs and devices.
- `source` opens one file, chooses its variable, and records how it was interpreted.
- `gains`, `positions`, `pilots`, `correlations`, `line_of_sight`, `clusters`, `groups` and `draws`
  each read one kind of file.
- `numbering` reads one number per device or AP, for both pilots and groups.
- `links` reads one number per AP and device, for both gains and clusters.
- `position_table` finds the coordinates in a table, and `geography` projects them onto a plane.
- `draw_checks` tests whether channel draws look like samples of fading.
- `axes` puts an array's axes in the standard order.
- `header` and `table` turn a sheet into named columns. `wide_table` reads those as a matrix, and
  `long_table` as a list of links.
- `words` recognises labels such as "UE", "latitude" and "dB".

The user's guide to the accepted files is docs/inputs.md.
"""
