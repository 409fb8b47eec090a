# @package _global_
defaults: [grant_free, _self_]
M: 6
K: 3
tau: 2
side_m: 300.0
networks: 4
draws: 4
batch_size: 2
access: { population: 9 }
coverage: { rate: 1.0 }
schemes: [open_loop, max_min_rm]
