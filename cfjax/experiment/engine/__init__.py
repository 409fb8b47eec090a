"""The engine, which compiles the pipeline for one network and runs it on many. It is not public.

`cfjax.simulation` defines what is computed for one network. This package traces that function,
compiles it, and runs it in batches that fit the memory. Here a "device" is a JAX compute device,
that is, a GPU or a CPU core, and not a user's terminal. The "host" is the Python process, and a
"host function" is a user's function that runs there as plain Python, between compiled programs.

- `batching` holds `Engine`, the entry point, which plans, compiles and runs a job.
- `program` traces the pipeline for one network, and estimates its memory.
- `plan` chooses the batch size, and assigns a batch's networks to devices and threads.
- `pieces` cuts a trace into pieces, and `chain` compiles them and runs them in order.
- `lookahead` compiles the coming points of a sweep on other threads.
- `sharding` vectorises a piece over networks, and spreads it over the devices.
- `program_cache`, `cache_keys` and `libraries` let a later run reuse compiled programs.
- `run_time_values` makes numeric settings into arguments, so that changing them compiles nothing.
- `devices` and `limits` find the hardware, and the cores and memory that the process may use.
- `block_size` sizes the blocks on a GPU for a `Scenario` or a training, which use no `Engine`.
- `process_wide` and `waiting` handle process-wide settings, threads and signals.
"""
