# The keys of `cfjax`; docs/config.md explains each.
# ${default:X} is X, unless an input file decides otherwise.
defaults:
  - physics
  - catalog
  - folders
  - _self_
  - experiment: uplink
  - override hydra/job_logging: stdout

N: 1
wrap: ${default:true}
networks: ${default:1000}
first_network: 0
draws: 20
seed: 0
precision: float64
save_inputs: false
save_link_powers: false
batch_size: null
device: auto
gpu_memory_fraction: null

pilots:
  kind: random # or orthogonal, reused when tau < K
  assignment: random # or greedy, or your module.function
  greedy_rounds: 20
  path: null
  variable: null
  axes: null
  decimal: null

gains: { path: null, variable: null, axes: null, decimal: null, unit: null, scaling: none }
ap_positions: { path: null, variable: null, axes: null, decimal: null }
device_positions: { path: null, variable: null, axes: null, decimal: null }

uplink:
  target_rate: 0.1 # bit/s/Hz
  admission: paper # or greedy
  rate_weights: null
  power_weights: null
  drop: 0
  drop_weight: 0.0
  fractional_exponent: 0.5
  method: fast # or paper
  tol: null
  max_iterations: null

downlink:
  sinr: exact # (37); or orthogonal for (38)
  model: fixed_density # or any_area, or a model.h5
  fractional_exponent: 0.5
  method: fast # or paper
  tol: 1.0e-3
  max_iterations: 2000

custom: {}
combiners: {}
variants: {}
