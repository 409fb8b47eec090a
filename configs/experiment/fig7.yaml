# @package _global_
# Fig. 7: uniform control with full, optimal and predicted AP powers. Judged by (38).
defaults: [downlink, /paper_labels, _self_]
tau: ${default:${K}}
networks: ${default:10000}
schemes: [uniform_opt, uniform_nn, full_power, max_min_orthogonal]
downlink: { sinr: orthogonal }
