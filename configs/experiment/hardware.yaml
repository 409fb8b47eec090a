# @package _global_
# The user-centric uplink's rate against the ADCs' bits, the fronthaul's capacity and the speed.
defaults: [user_centric_uplink, _self_]
networks: ${default:10}
draws: ${default:100}
schemes: [p_mmse, lp_mmse, local_mr]
variants:
  ideal: { label: ideal }
  bits2: { label: 2 bits, hardware: { adc_bits: 2 } }
  bits4: { label: 4 bits, hardware: { adc_bits: 4 } }
  bits6: { label: 6 bits, hardware: { adc_bits: 6 } }
  bits8: { label: 8 bits, hardware: { adc_bits: 8 } }
  f100: { label: 100 Mbit/s, hardware: { fronthaul_mbit_s: 100.0 } }
  f300: { label: 300 Mbit/s, hardware: { fronthaul_mbit_s: 300.0 } }
  f1000: { label: 1 Gbit/s, hardware: { fronthaul_mbit_s: 1000.0 } }
  f3000: { label: 3 Gbit/s, hardware: { fronthaul_mbit_s: 3000.0 } }
  v30: { label: 30 km/h, motion: { speed_kmh: 30.0 } }
  v100: { label: 100 km/h, motion: { speed_kmh: 100.0 } }
  v200: { label: 200 km/h, motion: { speed_kmh: 200.0 } }
