# @package _global_
# Fig. 7, with the graph network added.
defaults: [fig7, _self_]
schemes: [uniform_opt, uniform_nn, full_power, max_min_orthogonal, graph_nn]
