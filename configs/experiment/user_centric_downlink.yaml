# @package _global_
# The user-centric model with its scalable schemes. `setup=a` gives 400 single-antenna APs.
defaults: [/setup: b, _self_]
link: downlink
networks: ${default:50}
draws: ${default:200}
schemes: [p_mmse, p_rzf, lp_mmse, local_mr]
