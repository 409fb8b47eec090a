"""The uplink-downlink duality iterations behind `cfjax.downlink` and `cfjax.power`. Not public.

AP m sends its beam for device j with amplitude x_mj ≥ 0, subject to Σ_j x_mj² ≤ 1. Then

    SINR_k = (Σ_m a_mk x_mk)² / I_k,
    I_k = 1 + Σ_mj V_mkj x_mj² + Σ_j≠k |Σ_m r_mkj x_mj|².

Here a is the mean gain of the desired signal, and A = a². The variances V cause non-coherent
interference. The mean gains r cause coherent interference, or leakage, such as that of pilot
contamination. The Lagrange dual of power control for this downlink is a virtual uplink, which the
modules describe with these symbols:

- w_k is the dual variable of device k's SINR constraint: its power in the virtual uplink.
- ν_m is the Lagrange multiplier of AP m's power limit. It acts as noise in the virtual uplink.
- F_mj = Σ_k w_k V_mkj is a beam's interference cost: its non-coherent interference in the virtual
  uplink. It is written f_m if it is the same for all beams of AP m.
- D_mj is the beam's whole cost per unit of power: F_mj + ν_m for max-min SINR, and 1 + F_mj + ν_m
  for minimum power.
- z_j is the dual vector of device j's leakage. It turns the gains a_j into the net gains
  a_j − W_j z_j, where W_j has the columns √w_k Re r_·kj and √w_k Im r_·kj. Their positive part is
  e_j, which equals a_j if there is no leakage.
- c_j = Σ_m e_mj² / D_mj + ‖z_j‖². With the best z_j, w_j c_j is the virtual uplink SINR.
- y_j is device j's downlink power variable: the amplitudes x_mj are proportional to
  √y_j e_mj / D_mj.

`max_min_duality` maximises the minimum SINR, with the bounds of `bracket` and the steps of
`updates`. `least_power` minimises the total power for target SINRs, with the APs' step in
`responses` and admission control in `admission`. `beams` stores the per-link arrays.
docs/downlink.md and docs/energy.md have the derivations.
"""
