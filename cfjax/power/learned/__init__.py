"""Neural networks that choose powers. `cfjax.experiment.training` trains them.

- `predictor.py` has the paper's network, which predicts each AP's total downlink power.
- `graph.py` has a graph neural network, which chooses the downlink power of every link.
- `feasible.py` maps the outputs of any neural network to powers within the constraints.
"""
