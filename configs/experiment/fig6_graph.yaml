# @package _global_
# Fig. 6, with the graph network added.
defaults: [fig6, _self_]
schemes: [max_min_orthogonal, max_min_nn, max_min_regression, full_power, graph_nn]
