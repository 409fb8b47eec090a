# The keys of `cfjax`; docs/config.md explains each.
# ${default:X} is X, unless an input file decides otherwise.
defaults:
  - physics
  - catalog
  - folders
  - _self_
  - experiment: uplink
  - override hydra/job_logging: stdout

N: ${default:1}
ap_layout: random # or grid, or your module.function
device_layout: random # or your module.function
estimator: mmse # or least_squares, or your module.function
origin_m: null # the square's lower left corner; null is [0, 0]
wrap: ${default:true}
networks: ${default:1000}
first_network: 0
draws: ${default:20}
variance_reduction: null # on, unless a stored run in out has it off
fresh_draws: false
seed: 0
precision: float64
save_inputs: false
save_link_powers: false
math_labels: false
dry_run: false
batch_size: null
device: auto
gpu_memory_fraction: null

fading:
  correlation: none # or local_scattering
  azimuth_spread_deg: 15.0
  elevation_spread_deg: 15.0
  antenna_spacing: 0.5 # wavelengths
  line_of_sight: null # none, always or by_distance; null is the propagation model's own
  rician_factor: null # linear; null is the model's
  phase: known # or unknown, or fixed

correlations: &file
  path: null
  variable: null
  axes: null
  decimal: null
  columns: null
  header: null
line_of_sight: *file
channels: { <<: *file, kind: null }
gains: { <<: *file, unit: null, scaling: none, no_link: null, sent_dbm: null }
ap_positions: { <<: *file, unit: null, rows: null }
device_positions: { <<: *file, unit: null, rows: null }

pilots:
  <<: *file
  kind: random # or orthogonal, reused when tau < K
  assignment: random # or greedy, master, or your module.function
  greedy_rounds: 20

clusters:
  <<: *file
  kind: all # or per_pilot, strongest, or your module.function
  count: null # of strongest; null is tau

uplink:
  target_bit_s: null # in place of the rate
  target_rate: 0.1 # bit/s/Hz
  least_bit_s: null # of energy_efficiency
  least_rate: null
  admission: paper # or greedy
  rate_weights: null
  power_weights: null
  drop: 0
  drop_weight: 0.0
  fractional_exponent: 0.5
  method: fast # or paper
  tol: null
  max_iterations: null
  bound: null # standard, hardening or genie; null is each scheme's own
  decoding: null # optimal, near_optimal or none; null is each processing's own

downlink:
  sinr: exact # (37); or orthogonal for (38)
  model: fixed_density # or any_area, or a model.h5
  graph_model: null # a model.h5 for graph_nn; null is the shipped one
  fractional_exponent: 0.5
  method: fast # or paper
  tol: 1.0e-3
  max_iterations: 2000
  bound: null # hardening, or genie
  centralized_exponent: -0.5
  share_exponent: 0.5
  rate_weights: null # of sum_rate and proportional_fair
  target_bit_s: null # in place of the rate
  target_rate: 1.0 # bit/s/Hz
  least_bit_s: null # of energy_efficiency
  least_rate: null
  local_devices: 32
  local_rounds: 100

access:
  population: null # devices that may be active; null if the receiver knows who is
  prior: null # null is K / population
  detector: ep # or covariance_ml, genie, perfect, or your module.function
  most_detected: null
  missed: silent # or open_loop, or full_power

packet: { bits: null } # the payload, for the packet error

coverage: { bit_s: null, rate: null } # what a device needs to count as covered

power_model:
  ap_efficiency: 0.4 # of its amplifier
  antenna_w: 0.2
  fronthaul_w: 0.825
  traffic_w_per_gbit_s: 0.25
  sleep_w: 0.0
  device_efficiency: 0.4
  device_w: 0.1

custom: {}
combiners: {}
precoders: {}
metrics: {}
variants: {}
