# @package _global_
# Fig. 2: max-min control by the exact SINR and by approximation 1.
defaults: [uplink, /paper_labels, _self_]
schemes: [max_min, max_min_rm]
variants:
  iid: { label: I.i.d. shadowing, propagation: { shadowing: iid } }
  correlated: { label: Correlated shadowing, propagation: { shadowing: correlated } }
