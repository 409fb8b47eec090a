# @package _global_
# The paper's Experiment 2: trained small and wrapped, used at any size of the same density.
# It serves uniform control, which fine-tuning through (43) does not aim at.
M: 64
K: 16
areas_km2: [0.03]
fine_tune: { method: none }
