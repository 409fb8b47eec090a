# @package _global_
# The monograph's Fig. 6.5: distributed downlink. Both panels: cfjax -m experiment=... setup=a,b
defaults: [user_centric_downlink, _self_]
draws: 300
schemes: [local_mmse_all, local_mmse, lp_mmse, local_mr]
catalog:
  downlink:
    local_mmse_all: { scheme: local_mmse, clusters: all, label: "Local MMSE, all APs" }
