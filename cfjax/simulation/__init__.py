"""One network through the line of stages, as pure functions. Not public.

The engine batches, compiles and stores them, and `cfjax.Scenario` hands them to the user.
"""
