"""Turns a user's config keys, input files and functions into a checked job. Not public.

`job_setup` is the entry point, and calls most of the other modules.

- Reading the config: `composing` builds it with Hydra, `presets` repairs users' preset files, and
  `schema` converts it to typed settings. `function_options` separates a user's function from its
  options, and `throughputs` converts targets in bit/s to rates.
- Reading files: `input_files` loads the input files and takes the network's sizes from them.
- Finding functions: `catalog` looks up a scheme's config entries, `functions` imports the functions
  that they name, and `binding` attaches their options. `code_digest` fingerprints users' functions.
- Refusing bad input: `key_checks`, `scheme_checks`, `access_checks` and `site_checks`.
- Warning about doubtful input: `unit_warnings` and `model_ranges`.
"""
