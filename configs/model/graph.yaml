# @package _global_
# The graph network of graph_nn: the paper's density, and two sparser ones.
architecture: graph
M: 64
K: 16
areas_km2: [0.03, 0.25, 1.0]
fit: { learning_rate: 0.01 }
