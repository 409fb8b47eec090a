# @package _global_
# The paper's Experiment 1: one predictor for any area.
M: 128
K: 4
areas_km2: [0.016, 0.063, 0.25, 0.56, 1.0, 4.0]
