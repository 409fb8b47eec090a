# The paper's own figures name its algorithms and equations.
catalog:
  uplink:
    full_power: { label: Full power }
    max_min: { label: "Max-min, exact (Alg. 1)" }
    max_min_rm: { label: "Max-min, RM (Alg. 2)" }
    target: { label: "Target rate, exact (Alg. 3)" }
    target_rm: { label: "Target rate, RM (Alg. 4)" }
  downlink:
    max_min_orthogonal: { label: Max-min optimum of (42) }
    max_min: { label: Max-min optimum of (41) }
