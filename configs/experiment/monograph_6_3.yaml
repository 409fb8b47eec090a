# @package _global_
# The monograph's Fig. 6.3: centralized downlink. Both panels: cfjax -m experiment=... setup=a,b
defaults: [user_centric_downlink, _self_]
schemes: [mmse_all, mmse, p_mmse, p_rzf]
catalog:
  downlink:
    mmse_all: { scheme: mmse, clusters: all, label: "MMSE, all APs" }
