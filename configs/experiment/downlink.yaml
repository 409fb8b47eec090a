# @package _global_
link: downlink
M: ${default:64}
K: ${default:16}
tau: ${default:16}
side_m: 173.205 # 0.03 km²
schemes: [full_power, uniform_nn, max_min_nn, max_min_orthogonal, max_min]
