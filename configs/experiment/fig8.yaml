# @package _global_
# Fig. 8: energy efficiency of a large unwrapped network, with the true optimum added.
# With tau = K the pilots are taken as orthogonal, so (37) equals (38).
defaults: [/paper_labels, _self_]
link: downlink
M: ${default:4096}
K: ${default:1024}
tau: ${default:${K}}
side_m: 1414.214 # 2 km²
wrap: false
networks: ${default:100}
schemes: [full_power, uniform_nn, uniform_opt, max_min_orthogonal]
pilots: { kind: orthogonal }
downlink: { sinr: orthogonal }
