# @package _global_
# The paper's uplink, with a receiver that must find the 40 active devices among 400.
defaults: [uplink, _self_]
K: 40
networks: ${default:100}
access: { population: 400 }
packet: { bits: 20 }
uplink: { target_rate: 1.0 }
schemes: [full_power, open_loop, target_rm, max_min_rm]
