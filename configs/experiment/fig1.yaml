# @package _global_
# Fig. 1: the exact SINR against both random-matrix approximations, at full power.
defaults: [/paper_labels, _self_]
link: uplink
M: ${default:1024}
K: ${default:256}
tau: ${default:256}
side_m: 1000.0
networks: ${default:12}
schemes: [full_power, rm1, rm2]
catalog:
  uplink:
    full_power: { label: Exact SINR }
variants:
  iid: { label: I.i.d. shadowing, propagation: { shadowing: iid } }
  correlated: { label: Correlated shadowing, propagation: { shadowing: correlated } }
