"""Numerical tools that every stage of the pipeline uses. This package is not public.

Types and entry points:
    shapes: the array types used in annotations.
    model_weights: the weights of trained models, as plain arrays.
    public_api, argument_checks: the decorator of public functions, and its checks of their input.
    signatures: short type names for `help`.

Arithmetic and linear algebra:
    elementwise: division, roots and maxima whose gradients stay finite.
    small_matrices: products with the N×N matrices of an AP's antennas.
    hermitian, gram, elimination: Gram matrices and inverses in real arithmetic.
    factorisations: Cholesky, LU, QR and eigendecomposition, in batches of bounded size.

Loops and their gradients:
    blocks: loops over blocks of rows, sized for a CPU's cache or a GPU's memory.
    iteration: fixed-point iteration with Anderson acceleration.
    loops, implicit_gradients: the gradients of loops, and of the solutions of iterations.

Random numbers:
    random: samplers whose numbers do not depend on the precision, the hardware or the block size.
    random_streams: the numbering of the independent random streams.
    stratified_sampling: Latin hypercube sampling of Rayleigh fading.

JAX and its compiler, XLA:
    fusion: hints that control which operations XLA fuses into one kernel.
    trace_cost: estimates of memory and work from a traced function.
    jax_settings: the JAX options that the results depend on.
    jax_internals: every use of JAX's unstable interfaces.
"""
