# @package _global_
# Fig. 4: energy efficiency of full power and of Algorithms 3 and 4.
defaults: [uplink, /paper_labels, _self_]
schemes: [full_power, target_low, target_rm_low, target, target_rm]
catalog:
  uplink:
    target: { label: "Alg. 3, ${uplink.target_rate} bit/s/Hz" }
    target_rm: { label: "Alg. 4, ${uplink.target_rate} bit/s/Hz" }
    target_low: &low
      _target_: cfjax.schemes.uplink.target
      label: Alg. 3, ${.rate} bit/s/Hz
      rate: 0.01
      rate_weights: ${uplink.rate_weights}
      admission: ${uplink.admission}
      method: ${uplink.method}
      tol: ${uplink.tol}
      max_iterations: ${uplink.max_iterations}
    target_rm_low:
      <<: *low
      _target_: cfjax.schemes.uplink.target_rm
      label: Alg. 4, ${.rate} bit/s/Hz
