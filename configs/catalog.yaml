# Every named scheme: a function, a label for figures, and the function's options.
catalog:
  uplink:
    full_power:
      _target_: cfjax.schemes.uplink.fixed
      label: MMSE, full power
    max_min: &balancing
      _target_: cfjax.schemes.uplink.max_min
      label: MMSE, max-min in each draw
      rate_weights: ${uplink.rate_weights}
      drop: ${uplink.drop}
      drop_weight: ${uplink.drop_weight}
      method: ${uplink.method}
      tol: ${uplink.tol}
      max_iterations: ${uplink.max_iterations}
    max_min_rm:
      <<: *balancing
      _target_: cfjax.schemes.uplink.max_min_rm
      label: MMSE, max-min by statistics
    target: &targeting
      _target_: cfjax.schemes.uplink.target
      label: MMSE, target rate in each draw
      rate: ${uplink.target_rate}
      rate_weights: ${uplink.rate_weights}
      admission: ${uplink.admission}
      method: ${uplink.method}
      tol: ${uplink.tol}
      max_iterations: ${uplink.max_iterations}
    target_rm:
      <<: *targeting
      _target_: cfjax.schemes.uplink.target_rm
      label: MMSE, target rate by statistics
    fractional:
      _target_: cfjax.schemes.uplink.fixed
      label: MMSE, fractional
      exponent: ${uplink.fractional_exponent}
    rm1:
      _target_: cfjax.schemes.uplink.fixed
      label: RM approximation 1
      receiver: rm1
    rm2:
      _target_: cfjax.schemes.uplink.fixed
      label: RM approximation 2
      receiver: rm2
    mr:
      _target_: cfjax.schemes.uplink.fixed
      label: LMMSE + MR
      receiver: mr
    projection_mmse:
      _target_: cfjax.schemes.uplink.fixed
      label: Projection + MMSE
      receiver: projection_mmse
    projection_mr:
      _target_: cfjax.schemes.uplink.fixed
      label: Projection + MR
      receiver: projection_mr
    mr_bound:
      _target_: cfjax.schemes.uplink.fixed
      label: MR bound, full power
      receiver: mr_bound
    max_min_mr_bound:
      _target_: cfjax.schemes.uplink.max_min_mr_bound
      label: MR bound, max-min
      tol: ${uplink.tol}
      max_iterations: ${uplink.max_iterations}
    local_mr:
      _target_: cfjax.schemes.uplink.fixed
      label: Local MR + LSFD
      receiver: local_mr
    local_mmse:
      _target_: cfjax.schemes.uplink.fixed
      label: Local MMSE + LSFD
      receiver: local_mmse

  downlink:
    full_power:
      _target_: cfjax.schemes.downlink.full_power
      label: Uniform, full power
    fractional:
      _target_: cfjax.schemes.downlink.fractional
      label: Fractional allocation
      exponent: ${downlink.fractional_exponent}
    uniform_nn:
      _target_: cfjax.schemes.downlink.uniform_nn
      label: Uniform, NN powers
      model: ${downlink.model}
    uniform_opt: &solving
      _target_: cfjax.schemes.downlink.uniform_opt
      label: Uniform, optimal powers
      method: ${downlink.method}
      tol: ${downlink.tol}
      max_iterations: ${downlink.max_iterations}
    max_min_nn: &learned
      <<: *solving
      _target_: cfjax.schemes.downlink.max_min_learned
      label: Max-min, NN powers
      model: ${downlink.model}
    max_min_regression:
      <<: *learned
      label: Max-min, regression powers
      regression: true
    graph_nn:
      _target_: cfjax.schemes.downlink.graph_nn
      label: Graph network
      model: ${downlink.graph_model}
    max_min_orthogonal:
      <<: *solving
      _target_: cfjax.schemes.downlink.max_min
      label: Max-min optimum, ignoring contamination
      contamination: false
    max_min:
      <<: *solving
      _target_: cfjax.schemes.downlink.max_min
      label: Max-min optimum
      contamination: true
