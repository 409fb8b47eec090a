# @package _global_
# Format version 2. The runs beside this folder were stored by commit 94ff6a8, through cfjax.run with
# custom={"given": lambda n: jnp.full(3, 0.25)} from a module named notebook.
link: uplink
M: 5
K: 3
tau: 2
N: 2
side_m: 300.0
draws: 6
networks: 4
batch_size: 2
schemes: [full_power]
custom: { named: { _target_: rules.half } }
variants:
  up:
    schemes: [full_power, max_min_rm, mr+max_min]
  centric:
    pilots: { kind: orthogonal, assignment: master }
    clusters: { kind: per_pilot }
    fading: { correlation: local_scattering }
    schemes: [p_mmse, lp_mmse]
