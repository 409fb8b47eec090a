"""The line of stages that one network goes through. Not public.

    site → fading → pilots → clusters → estimation → processing → power → judging

Each is a pure function on the data of `cfjax.interface`, and none knows what another chose.
"""
