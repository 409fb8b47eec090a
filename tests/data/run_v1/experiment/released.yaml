# @package _global_
# Every scheme of format version 1. The runs beside this folder were stored by commit 46e628d.
link: uplink
M: 5
K: 3
tau: 2
N: 2
side_m: 300.0
draws: 3
networks: 4
batch_size: 2
save_inputs: true
schemes: [full_power]
variants:
  up:
    schemes: [full_power, max_min, max_min_rm, target, target_rm, fractional, rm1, rm2, mr,
      projection_mmse, projection_mr, mr_bound, max_min_mr_bound, local_mr, local_mmse]
  down:
    link: downlink
    pilots: { kind: orthogonal, assignment: greedy }
    schemes: [full_power, fractional, uniform_nn, uniform_opt, max_min_nn, max_min_regression,
      max_min_orthogonal, max_min]
