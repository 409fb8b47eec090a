"""`cfjax.Scenario`, which exposes the pipeline as two functions of one network at a time.

A run takes whole batches through the pipeline and stores the results. A scenario instead lets the
user build one network and evaluate one scheme on it, under `jax.jit`, `jax.vmap` or `jax.grad`.

- `scenario` holds the class, and checks its arguments.
- `steps` holds the two traced functions, which build a network and evaluate a scheme.
- `compiled` jits those functions, runs users' plain Python for them, and raises their errors.
- `given_arrays` checks the positions, gains, pilots and clusters that a user passes in.
- `gradients` decides which gradients a scheme has, and raises an error for the others.
- `memory` chooses the block size on a GPU, and rejects a network that cannot fit.
- `pairing` combines a scenario's processing with a trainable power rule, for `cfjax.train`.
"""
