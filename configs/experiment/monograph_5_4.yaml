# @package _global_
# The monograph's Fig. 5.4: centralized uplink. Both panels: cfjax -m experiment=... setup=a,b
defaults: [user_centric_uplink, _self_]
schemes: [mmse_all, mmse, p_mmse, p_rzf, mr]
catalog:
  uplink:
    mmse_all: { scheme: mmse, clusters: all, label: "MMSE, all APs" }
    mr: { label: MR }
