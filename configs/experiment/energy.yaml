# @package _global_
# Transmit and total power against the rate that every device is guaranteed.
defaults: [downlink, _self_]
networks: ${default:200}
schemes: [full_power, uniform_nn, target_uniform, target, target_local, target_sleep]
variants:
  r025: { label: 0.25 bit/s/Hz, downlink: { target_rate: 0.25 } }
  r050: { label: 0.5 bit/s/Hz, downlink: { target_rate: 0.5 } }
  r100: { label: 1 bit/s/Hz, downlink: { target_rate: 1.0 } }
  r150: { label: 1.5 bit/s/Hz, downlink: { target_rate: 1.5 } }
  r200: { label: 2 bit/s/Hz, downlink: { target_rate: 2.0 } }
