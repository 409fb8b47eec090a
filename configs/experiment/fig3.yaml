# @package _global_
# Fig. 3: optimal against sub-optimal estimation and combining, and what max-min control adds.
defaults: [/paper_labels, _self_]
link: uplink
M: ${default:128}
K: ${default:40}
tau: ${default:60}
side_m: 100.0
schemes: [projection_mr, mr, projection_mmse, full_power, max_min, max_min_rm]
catalog:
  uplink:
    full_power: { label: LMMSE + MMSE }
    max_min: { label: "LMMSE + MMSE, max-min (Alg. 1)" }
    max_min_rm: { label: "LMMSE + MMSE, max-min (Alg. 2)" }
variants:
  iid: { label: I.i.d. shadowing, propagation: { shadowing: iid } }
  correlated: { label: Correlated shadowing, propagation: { shadowing: correlated } }
