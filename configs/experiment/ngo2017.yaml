# @package _global_
# Ngo et al. 2017, "Cell-Free Massive MIMO Versus Small Cells": max-min control in both links.
link: downlink
M: ${default:100}
K: ${default:40}
tau: ${default:20}
side_m: 1000.0
radio: { uplink_mw: 100.0, pilot_mw: 100.0 }
pilots: { kind: orthogonal, assignment: greedy }
schemes: [full_power, max_min]
variants:
  downlink_iid:
    label: Downlink, i.i.d. shadowing
  downlink_correlated:
    label: Downlink, correlated shadowing
    propagation: { shadowing: correlated }
  uplink_iid:
    label: Uplink, i.i.d. shadowing
    link: uplink
    schemes: [mr_bound, max_min_mr_bound]
  uplink_correlated:
    label: Uplink, correlated shadowing
    link: uplink
    schemes: [mr_bound, max_min_mr_bound]
    propagation: { shadowing: correlated }
catalog:
  uplink:
    mr_bound: { label: Full power }
    max_min_mr_bound: { label: Max-min }
  downlink:
    full_power: { label: Full power }
    max_min: { label: Max-min }
