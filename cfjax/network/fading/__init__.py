"""Small-scale fading models. This package is not public.

Each model has a method `draw`, which returns realisations of the channel g, and a method
`second_moment`, which returns E[g gᴴ] for the channel estimator.

Files:
    rician: Rayleigh and Rician fading, with or without spatial correlation.
    sampled_channels: channels that come from a user's function or file.
    facts: which statistical properties hold in a run, and hence which formulas are exact.
"""
