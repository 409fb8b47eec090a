# @package _global_
# Low-power sensors among dense clutter, under a grid of ceiling APs: TR 38.901's indoor factory.
link: uplink
M: ${default:25}
N: ${default:2}
K: ${default:60}
tau: ${default:20}
side_m: 100.0
wrap: false
ap_layout: ${default:grid}
networks: ${default:200}
draws: ${default:200}
radio: { carrier_mhz: 3500.0, uplink_mw: 1.0, pilot_mw: 1.0, downlink_mw: 100.0 }
propagation: { model: 3gpp_factory_dh, device_height_m: 1.5 }
pilots: { kind: orthogonal, assignment: "${default:master}" }
clusters: { kind: "${default:per_pilot}" }
schemes: [p_mmse, lp_mmse, local_mr, small_cell]
