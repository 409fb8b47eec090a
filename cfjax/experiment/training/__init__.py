"""The training of learned power control, behind `cfjax.train` and the command `cfjax-train`.

`cfjax.train` trains a user's power rule without labels, by differentiating through the rates.

- `train_function` holds `train` itself, with its argument checks and its loop.
- `task` scores the rule on one scenario's networks, by one of the `objectives`.
- `sampler` chooses each step's networks.
- `ascent` holds the gradient step, and `train_step` compiles it.
- `train_folder` writes the checkpoint and the learning curve.

`cfjax-train` trains the two built-in neural networks for downlink power control.

- `graph_training` trains the graph neural network, by calling `cfjax.train`.
- `predictor_training` trains the paper's predictor of AP powers. `examples` draws its labelled
  networks, `fitting` fits it to the labels, and `fine_tuning` then trains it on the rates.
- `descent` holds the Adam optimiser, and the minibatch loop of those two stages.

This package is not part of the public API.
"""
