"""Readers that turn a user's input file into labelled arrays or tables of cells.

They deal only with file formats. `cfjax.files.site` decides what the numbers mean.

- `detection` is the entry point. It recognises the format and lists the file's variables.
- `contents` defines the records that every reader returns.
- `numpy_files`, `hdf5`, `matlab` and `octave` read arrays.
- `text` and `spreadsheet` read tables. `text` also parses a cell as a number.

The readers' error messages call the file "it", because the caller puts its path in front of them.
"""
