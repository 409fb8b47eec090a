"""Calling the functions that users supply for the stages of the pipeline. This is not public.

A user's function is either written in JAX, and traced with the rest of the pipeline, or marked
`@on_host`, and run as plain Python between two compiled programs.

- `calls` makes both kinds of call, for built-in functions too, and collects faults in the results.
- `host` runs the plain Python functions.
- `user_errors` turns an exception into a message that points to the user's own line.
- `fresh_traces` keeps JAX from reusing a stale trace of a user's code.
- `frozen_randomness` warns about random numbers that would be the same in every network.
"""
