# @package _global_
# Battery-powered sensors that send short packets in a narrow band, in TR 38.901's indoor factory.
# docs/guide/sensor-network.md plans it. The constants of the battery and circuits are examples.
link: uplink
M: ${default:12}
N: ${default:2}
K: ${default:12}
tau: ${default:12}
side_m: 350.0
wrap: false
ap_layout: ${default:grid}
networks: ${default:100}
draws: ${default:400}
radio: { carrier_mhz: 3500.0, bandwidth_mhz: 0.18, uplink_mw: 1.0, pilot_mw: 1.0 }
propagation: { model: 3gpp_factory_dl, device_height_m: 1.5 }
pilots: { kind: orthogonal }
packet: { bits: 256, target_error: 1.0e-4 }
battery: { capacity_mah: 220.0, packets_per_hour: 3600.0, sleep_uw: 3.0 }
power_model: { device_w: 0.005 }
schemes: [mmse, mmse+fractional]
