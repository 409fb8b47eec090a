"""Activity detection and packet error probabilities for grant-free access, on plain arrays.

- `detection` finds the active devices from the received pilots by expectation propagation, and has
  the genie-aided bound on any detector.
- `covariance_detector` is the covariance-based maximum-likelihood detector, a published baseline.
- `packet_error` gives the error probability of a short packet.

`cfjax.access` exports the public names.
"""
