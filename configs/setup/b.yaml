# @package _global_
# Setup B of Demir, Björnson and Sanguinetti, "Foundations of User-Centric Cell-Free Massive MIMO".
M: ${default:100}
N: ${default:4}
K: ${default:40}
tau: ${default:10}
side_m: 1000.0
radio:
  noise_figure_db: 7.0
  temperature_k: 288.34785 # at which thermal noise is their −174 dBm/Hz
  uplink_mw: 100.0
  pilot_mw: 100.0
propagation: { model: urban_microcell }
fading: { correlation: "${default:local_scattering}" }
pilots: { kind: orthogonal, assignment: "${default:master}" }
clusters: { kind: "${default:per_pilot}" }
