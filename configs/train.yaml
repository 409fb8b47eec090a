# The keys of `cfjax-train`; docs/learning.md explains each.
defaults:
  - physics
  - folders
  - _self_
  - model: any_area
  - override hydra/job_logging: stdout

architecture: paper # or graph
tau: ${K}
wrap: true
samples: 10000
validation_networks: 1200
inputs: 4
hidden: [4, 4, 4]
seed: 0

fit:
  optimizer: adam # or levenberg_marquardt
  steps: null
  learning_rate: 0.02

fine_tune:
  method: envelope # or cvxpylayers, or none
  networks: 3000
  steps: null
  batch: null
  learning_rate: null
