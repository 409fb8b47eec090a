# @package _global_
# The monograph's Fig. 7.1: uplink power control, by the hardening bound. Its υ is −exponent.
defaults: [user_centric_uplink, _self_]
draws: 100
uplink: { bound: hardening }
variants:
  centralized:
    label: Centralized, P-MMSE
    schemes: [p_mmse_full, p_mmse_invert, p_mmse_favour, p_mmse_max_min, p_mmse_sum_rate]
  distributed:
    label: Distributed, LP-MMSE
    schemes: [lp_mmse_full, lp_mmse_invert, lp_mmse_favour, lp_mmse_max_min, lp_mmse_sum_rate]
catalog:
  uplink:
    p_mmse_full: { scheme: p_mmse, label: Full power }
    p_mmse_invert: { scheme: p_mmse+fractional, exponent: 0.5, label: "Fractional, υ = −0.5" }
    p_mmse_favour: { scheme: p_mmse+fractional, exponent: -0.5, label: "Fractional, υ = 0.5" }
    p_mmse_max_min: { scheme: p_mmse+max_min, label: Max-min }
    p_mmse_sum_rate: { scheme: p_mmse+sum_rate, label: Sum rate }
    lp_mmse_full: { scheme: lp_mmse, label: Full power }
    lp_mmse_invert: { scheme: lp_mmse+fractional, exponent: 0.5, label: "Fractional, υ = −0.5" }
    lp_mmse_favour: { scheme: lp_mmse+fractional, exponent: -0.5, label: "Fractional, υ = 0.5" }
    lp_mmse_max_min: { scheme: lp_mmse+max_min, label: Max-min }
    lp_mmse_sum_rate: { scheme: lp_mmse+sum_rate, label: Sum rate }
