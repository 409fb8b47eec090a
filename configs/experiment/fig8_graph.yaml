# @package _global_
# Fig. 8, with the graph network added.
defaults: [fig8, _self_]
schemes: [full_power, uniform_nn, uniform_opt, max_min_orthogonal, graph_nn]
