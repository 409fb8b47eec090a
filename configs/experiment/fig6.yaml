# @package _global_
# Fig. 6: the learned predictor on two areas that it was not trained on. Judged by (38).
defaults: [/paper_labels, _self_]
link: downlink
M: ${default:128}
K: ${default:4}
tau: ${default:${K}}
side_m: 848.528
networks: ${default:10000}
schemes: [max_min_orthogonal, max_min_nn, max_min_regression, full_power]
downlink: { sinr: orthogonal, model: any_area }
variants:
  small: { label: 0.72 km², side_m: 848.528 }
  large: { label: 2.25 km², side_m: 1500.0 }
