# @package _global_
# The monograph's Fig. 7.3: power allocation for distributed LP-MMSE precoding.
defaults: [user_centric_downlink, _self_]
draws: 300
schemes: [lp_mmse+equal, invert, favour, lp_mmse+max_min, lp_mmse+sum_rate]
catalog:
  downlink:
    invert: { scheme: lp_mmse+fractional, exponent: -0.5, label: "Fractional, υ = −0.5" }
    favour: { scheme: lp_mmse+fractional, exponent: 0.5, label: "Fractional, υ = 0.5" }
