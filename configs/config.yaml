# The default config of `cfjax`. docs/config.md explains each key, and cfjax/settings declares it.
# ${default:X} means X, unless an input file determines the value.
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
origin_m: null # the square's lower left corner; null means [0, 0]
wrap: ${default:true}
networks: ${default:1000}
first_network: 0
draws: ${default:20}
variance_reduction: null # null means on, unless the run stored in `out` has it off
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
  line_of_sight: null # none, always or by_distance; null takes the propagation model's default
  rician_factor: null # in linear scale; null takes it from the propagation model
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
  power: full # or least_energy, or your module.function
  greedy_rounds: 20

clusters:
  <<: *file
  kind: all # or per_pilot, strongest, or your module.function
  count: null # devices per AP under kind=strongest; null means tau

groups:
  <<: *file
  count: null # compact groups of equal size
  kind: null # your module.function

uplink:
  target_bit_s: null # a throughput, in place of target_rate
  target_rate: 0.1 # bit/s/Hz
  least_bit_s: null # each device's minimum throughput under energy_efficiency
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
  joint_rounds: 100
  bound: null # standard, hardening or genie; null takes each scheme's default
  decoding: null # optimal, near_optimal or none; null takes each combiner's default

downlink:
  sinr: exact # equation (37), with pilot contamination; or orthogonal for (38), without it
  transmission: coherent # or non_coherent
  model: fixed_density # or any_area, or the path of a model.h5
  graph_model: null # the path of a model.h5 for graph_nn; null means the pretrained model
  fractional_exponent: 0.5
  method: fast # or paper
  tol: 1.0e-3
  max_iterations: 2000
  joint_rounds: 100
  bound: null # hardening, or genie
  centralized_exponent: -0.5
  share_exponent: 0.5
  rate_weights: null # for sum_rate and proportional_fair
  target_bit_s: null # a throughput, in place of target_rate
  target_rate: 1.0 # bit/s/Hz
  least_bit_s: null # each device's minimum throughput under energy_efficiency
  least_rate: null
  local_devices: 32
  local_rounds: 100

hardware:
  device_evm: 0.0 # rms distortion over rms signal
  ap_evm: 0.0
  adc_bits: null # of the APs; null means ideal
  dac_bits: null
  fronthaul_mbit_s: null # per AP; null means unlimited
  phase_error_deg: 0.0

motion:
  speed_kmh: 0.0 # or one for each device
  symbol_us: 5.0 # the block's duration over its number of symbols
  nodes: 4

access:
  population: null # the number of devices that may be active; null if the active ones are known
  prior: null # the probability of being active that the detector assumes; null means K / population
  detector: ep # or covariance_ml, genie, perfect, or your module.function
  most_detected: null
  missed: silent # or open_loop, or full_power

packet:
  bits: null # the payload, for the packet error
  target_error: null # for the availability; it turns on importance sampling
  importance_sampling: true

battery:
  capacity_mah: null # for the battery life
  voltage_v: 3.0
  packets_per_hour: 60.0
  attempts: 4 # the most that a packet gets
  awake_ms: null # per attempt; null means the packet's duration
  sleep_uw: 5.0

coverage: { bit_s: null, rate: null } # the throughput or rate at which a device is covered

power_model:
  ap_efficiency: 0.4 # of the AP's power amplifier
  antenna_w: 0.2
  fronthaul_w: 0.825
  traffic_w_per_gbit_s: 0.25
  sleep_w: 0.0
  device_efficiency: 0.4
  device_w: 0.1
  converter_fj: 500.0 # per conversion step

until:
  error: null # 0.01 stops the run once the 95% confidence intervals are within 1%
  quantity: rate
  statistic: 95%-likely

report: { columns: null, ratio_to: null } # what the table shows

custom: {}
combiners: {}
precoders: {}
metrics: {}
variants: {}
