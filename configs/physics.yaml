# The radio and propagation defaults, which cfjax and cfjax-train share. See docs/config.md.
radio: # Table I of the paper
  carrier_mhz: 1900.0
  bandwidth_mhz: 20.0
  noise_figure_db: 9.0
  temperature_k: 290.0
  coherence_symbols: 200
  uplink_mw: 20.0
  pilot_mw: 20.0
  downlink_mw: 200.0

propagation: # a key left at null takes the chosen model's default
  model: three_slope # or urban_microcell, a 3gpp_ model, or your module.function
  reference_loss_db: null
  exponent: null
  near_exponent: 2.0
  d0_m: 10.0
  d1_m: 50.0
  ap_height_m: null
  device_height_m: 1.65
  shadowing: null # none, iid, correlated or correlated_devices
  shadowing_db: null
  shadow_within_d1: false
  decorrelation_m: null
  ap_share: 0.5
  clutter_m: null
  clutter_density: null
  clutter_height_m: null
