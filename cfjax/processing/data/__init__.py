"""The records that the pipeline's stages receive and return, whether built in or a user's.

- `site`: a network before its pilots are sent.
- `networks`: a network after channel estimation, as an `Uplink` or a `Downlink`.
- `draws`: a network's realisations of small-scale fading, and averages over them.
- `detected_devices`: the result of activity detection in grant-free access.
- `coefficients`: the hardening bound's SINR as a function of the powers.
- `answers`: the powers, rates and other results of a scheme.
- `traits`: what a function declares about itself to the pipeline.

`cfjax.schemes` exports the names that a user's stage needs.
"""
