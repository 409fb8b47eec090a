# @package _global_
# The monograph's Fig. 5.6: distributed uplink. Both panels: cfjax -m experiment=... setup=a,b
defaults: [user_centric_uplink, _self_]
draws: 300
schemes: [local_mmse_all, local_mmse, lp_mmse, local_mr_near_optimal]
catalog:
  uplink:
    local_mmse_all: { scheme: local_mmse, clusters: all, label: "L-MMSE, all APs, optimal LSFD" }
    local_mmse: { label: "L-MMSE, optimal LSFD" }
    lp_mmse: { scheme: lp_mmse, label: "LP-MMSE, near-optimal LSFD" }
    local_mr_near_optimal:
      scheme: local_mr
      decoding: near_optimal
      label: MR, near-optimal LSFD
