# The built-in implementations of the pipeline's stages.
#
# A scheme is named PROCESSING+POWER: an entry under `processing` (a combiner or precoder) and one
# under `power` (a power rule), both of the same link. The first entry of each is the default.
#
# An entry may have these keys:
#   _target_     The function. It has the same signature as a user's function for that stage.
#   factory      In place of `_target_`, a function that builds a Processing from the options.
#   label        The name in figures and tables.
#   only         The processing methods that a power rule is restricted to.
#   centralized  The form of a downlink power rule for centralized precoders, which have one power
#                per device instead of one per link. `same` means that the same function serves.
#   conjugate    A faster form of the rule for conjugate beamforming (`local_mr`) without spatial
#                correlation.
# Any other key is an option of the function. ${settings.KEY} is the run's value of that config key.
uplink:
  processing:
    mmse: { factory: cfjax.processing.centralized.mmse, label: MMSE }
    p_mmse: { factory: cfjax.processing.centralized.p_mmse, label: P-MMSE }
    p_rzf: { factory: cfjax.processing.centralized.p_rzf, label: P-RZF }
    mr: { factory: cfjax.processing.centralized.mr, label: MR }
    mr_bound: { factory: cfjax.processing.centralized.mr_bound, label: MR bound }
    projection_mmse:
      factory: cfjax.processing.centralized.projection_mmse
      label: Projection + MMSE
    projection_mr: { factory: cfjax.processing.centralized.projection_mr, label: Projection + MR }
    rm1: { factory: cfjax.processing.random_matrix.rm1, label: RM approximation 1 }
    rm2: { factory: cfjax.processing.random_matrix.rm2, label: RM approximation 2 }
    local_mmse: &local
      factory: cfjax.processing.distributed.local_mmse
      label: Local MMSE
      decoding: ${settings.uplink.decoding}
    lp_mmse: { <<: *local, factory: cfjax.processing.distributed.lp_mmse, label: LP-MMSE }
    local_mr: { <<: *local, factory: cfjax.processing.distributed.local_mr, label: Local MR }
    small_cell: { factory: cfjax.processing.centralized.small_cell, label: Small cells }
    group_mmse: { factory: cfjax.processing.teams.group_mmse, label: Group MMSE }
    group_team_mmse:
      factory: cfjax.processing.teams.group_team_mmse
      label: Group team MMSE
    local_team_mmse:
      factory: cfjax.processing.teams.local_team_mmse
      label: Local team MMSE
    sequential_mmse:
      factory: cfjax.processing.centralized.sequential_mmse
      label: Sequential MMSE
  power:
    full_power: { _target_: cfjax.power.rules.uplink.full_power, label: full power }
    fractional:
      _target_: cfjax.power.rules.uplink.fractional
      label: fractional
      exponent: ${settings.uplink.fractional_exponent}
    max_min:
      _target_: cfjax.power.rules.optimisers.max_min
      label: max-min
      weights: ${settings.uplink.rate_weights}
      drop: ${settings.uplink.drop}
      tol: ${settings.uplink.tol}
      max_iterations: ${settings.uplink.max_iterations}
    joint_max_min:
      _target_: cfjax.power.rules.optimisers.joint_max_min
      label: joint max-min
      weights: ${settings.uplink.rate_weights}
      tol: ${settings.uplink.tol}
      max_rounds: ${settings.uplink.joint_rounds}
    sum_rate: &uplink_utility
      _target_: cfjax.power.rules.optimisers.sum_rate
      label: sum rate
      weights: ${settings.uplink.rate_weights}
      tol: ${settings.uplink.tol}
      max_iterations: ${settings.uplink.max_iterations}
    proportional_fair:
      <<: *uplink_utility
      _target_: cfjax.power.rules.optimisers.proportional_fair
      label: proportional fair
    energy_efficiency: &efficiency
      _target_: cfjax.power.rules.efficiency.energy_efficiency
      label: most Mbit/J
      least_rate: ${settings.uplink.least_rate}
      radio: ${settings.radio}
      power_model: ${settings.power_model}
      tol: ${settings.uplink.tol}
      max_iterations: ${settings.uplink.max_iterations}
    target: &target
      _target_: cfjax.power.rules.uplink.target_hardening
      label: target rate
      rate: ${settings.uplink.target_rate}
      rate_weights: ${settings.uplink.rate_weights}
      admission: ${settings.uplink.admission}
      tol: ${settings.uplink.tol}
      max_iterations: ${settings.uplink.max_iterations}
    open_loop:
      _target_: cfjax.power.rules.uplink.open_loop
      label: target rate by open loop
      only: [mmse]
      rate: ${settings.uplink.target_rate}
    max_min_rm:
      _target_: cfjax.power.rules.uplink.max_min_rm
      label: max-min by statistics
      only: [mmse, rm1, rm2]
      rate_weights: ${settings.uplink.rate_weights}
      drop: ${settings.uplink.drop}
      drop_weight: ${settings.uplink.drop_weight}
      method: ${settings.uplink.method}
      tol: ${settings.uplink.tol}
      max_iterations: ${settings.uplink.max_iterations}
    target_rm:
      <<: *target
      _target_: cfjax.power.rules.uplink.target_rm
      label: target rate by statistics
      only: [mmse, rm1, rm2]
      method: ${settings.uplink.method}

downlink:
  processing:
    local_mr:
      factory: cfjax.processing.precoding.local_mr
      label: Local MR
      sinr: ${settings.downlink.sinr}
    local_mmse: { factory: cfjax.processing.precoding.local_mmse, label: Local MMSE }
    lp_mmse: { factory: cfjax.processing.precoding.lp_mmse, label: LP-MMSE }
    mmse: { factory: cfjax.processing.precoding.mmse, label: MMSE }
    p_mmse: { factory: cfjax.processing.precoding.p_mmse, label: P-MMSE }
    p_rzf: { factory: cfjax.processing.precoding.p_rzf, label: P-RZF }
    group_mmse: { factory: cfjax.processing.precoding.group_mmse, label: Group MMSE }
    group_team_mmse:
      factory: cfjax.processing.precoding.group_team_mmse
      label: Group team MMSE
    local_team_mmse:
      factory: cfjax.processing.precoding.local_team_mmse
      label: Local team MMSE
  power:
    fractional:
      _target_: cfjax.power.rules.downlink.fractional
      label: fractional
      exponent: ${settings.downlink.fractional_exponent}
      centralized:
        _target_: cfjax.power.rules.centralized_downlink.fractional
        exponent: ${settings.downlink.centralized_exponent}
        share_exponent: ${settings.downlink.share_exponent}
    equal:
      _target_: cfjax.power.rules.downlink.equal
      label: equal
      centralized: { _target_: cfjax.power.rules.centralized_downlink.equal }
    full_power:
      _target_: cfjax.power.rules.downlink.full_power
      label: uniform
      centralized: { _target_: cfjax.power.rules.centralized_downlink.full_power }
    max_min:
      _target_: cfjax.power.rules.optimisers.max_min
      label: max-min
      centralized: same
      method: ${settings.downlink.method}
      tol: ${settings.downlink.tol}
      max_iterations: ${settings.downlink.max_iterations}
    joint_max_min:
      _target_: cfjax.power.rules.optimisers.joint_max_min
      label: joint max-min
      centralized: same
      tol: ${settings.downlink.tol}
      max_rounds: ${settings.downlink.joint_rounds}
    sum_rate: &downlink_utility
      _target_: cfjax.power.rules.optimisers.sum_rate
      label: sum rate
      centralized: same
      weights: ${settings.downlink.rate_weights}
      max_iterations: ${settings.downlink.max_iterations}
    proportional_fair:
      <<: *downlink_utility
      _target_: cfjax.power.rules.optimisers.proportional_fair
      label: proportional fair
    energy_efficiency:
      <<: *efficiency
      centralized: same
      least_rate: ${settings.downlink.least_rate}
      tol: null
      max_iterations: ${settings.downlink.max_iterations}
    target:
      _target_: cfjax.power.rules.least_power.target
      label: least power
      centralized: same
      <<: &least_power
        rate: ${settings.downlink.target_rate}
        tol: ${settings.downlink.tol}
        max_iterations: ${settings.downlink.max_iterations}
      conjugate:
        <<: *least_power
        _target_: cfjax.power.rules.least_power.target_conjugate
        sinr: ${settings.downlink.sinr}
    target_uniform: &turned_down
      _target_: cfjax.power.rules.least_power.target_uniform
      label: uniform, turned down
      only: [local_mr]
      rate: ${settings.downlink.target_rate}
      sinr: ${settings.downlink.sinr}
    target_local:
      <<: *turned_down
      _target_: cfjax.power.rules.least_power.target_local
      label: least power by feedback
      devices: ${settings.downlink.local_devices}
      rounds: ${settings.downlink.local_rounds}
    target_sleep:
      <<: [*least_power, *turned_down]
      _target_: cfjax.power.rules.least_power.target_sleep
      label: least power, APs asleep
      radio: ${settings.radio}
      power_model: ${settings.power_model}
    uniform_nn:
      _target_: cfjax.power.rules.downlink.uniform_nn
      label: uniform with NN powers
      only: [local_mr]
      model: ${settings.downlink.model}
    uniform_opt: &solving
      _target_: cfjax.power.rules.downlink.uniform_opt
      label: uniform with optimal powers
      only: [local_mr]
      method: ${settings.downlink.method}
      tol: ${settings.downlink.tol}
      max_iterations: ${settings.downlink.max_iterations}
    max_min_nn: &learned
      <<: *solving
      _target_: cfjax.power.rules.downlink.max_min_learned
      label: max-min with NN powers
      model: ${settings.downlink.model}
    max_min_regression:
      <<: *learned
      label: max-min with regression powers
      regression: true
    graph_nn:
      _target_: cfjax.power.rules.downlink.graph_nn
      label: graph network
      only: [local_mr]
      model: ${settings.downlink.graph_model}
    max_min_orthogonal:
      <<: *solving
      _target_: cfjax.power.rules.downlink.max_min
      label: max-min, ignoring contamination
      contamination: false

# The choices of pilots.assignment, which assigns orthogonal pilots to the devices.
assignment:
  random: { _target_: cfjax.simulation.stages.pilots.at_random }
  greedy: { _target_: cfjax.simulation.stages.pilots.greedy, rounds: "${settings.pilots.greedy_rounds}" }
  master: { _target_: cfjax.simulation.stages.pilots.master }

# The choices of clusters.kind. The default, `all`, needs no function.
clusters:
  per_pilot: { _target_: cfjax.simulation.stages.clusters.per_pilot }
  cells: { _target_: cfjax.simulation.stages.clusters.cells }
  strongest: { _target_: cfjax.simulation.stages.clusters.strongest, count: "${settings.clusters.count}" }

# The choices of estimator. The default, `mmse`, is part of the pipeline and has no entry.
estimator:
  least_squares: { _target_: cfjax.simulation.stages.estimation.least_squares }
