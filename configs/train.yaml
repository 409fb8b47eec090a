# The keys of `cfjax-train`; docs/learning.md explains each.
defaults:
  - physics
  - folders
  - _self_
  - model: any_area
  - override hydra/job_logging: stdout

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
  learning_rate: 0.01

hydra:
  help:
    template: |
      cfjax-train: train the predictor of downlink AP powers, and write model.h5.

      Usage: cfjax-train [model=any_area|fixed_density] [KEY=VALUE ...]

      Main keys
        M K tau areas_km2   the networks to learn from
        samples             labelled APs to fit (10000)
        inputs hidden       an AP's largest gains used, and the hidden layers' sizes
        fit.optimizer       adam or levenberg_marquardt
        fine_tune.method    envelope, cvxpylayers or none
        seed out overwrite  random seed, and the folder for model.h5

      Example
        cfjax-train M=100 K=20 'areas_km2=[0.25]' out=mine
        cfjax experiment=downlink M=100 K=20 tau=20 side_m=500 downlink.model=mine/model.h5

      cfjax-train --cfg job prints every key.
