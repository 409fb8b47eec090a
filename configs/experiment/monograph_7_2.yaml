# @package _global_
# The monograph's Fig. 7.2: power allocation for centralized P-MMSE precoding.
defaults: [user_centric_downlink, _self_]
variants:
  a:
    label: Fractional rules
    schemes: [invert, favour, invert_flat, favour_flat, invert_unshared]
  b:
    label: Against the optima
    schemes: [p_mmse+equal, invert, p_mmse+max_min, p_mmse+sum_rate]
catalog:
  downlink:
    invert: &fractional
      scheme: p_mmse+fractional
      label: Fractional, υ = ${.exponent}, κ = ${.share_exponent}
      exponent: -0.5
      share_exponent: 0.5
    favour: { <<: *fractional, exponent: 0.5 }
    invert_flat: { <<: *fractional, share_exponent: 1.0 }
    favour_flat: { <<: *fractional, exponent: 0.5, share_exponent: 1.0 }
    invert_unshared: { <<: *fractional, share_exponent: 0.0 }
