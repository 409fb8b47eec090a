# @package _global_
link: uplink
M: ${default:160}
K: ${default:40}
tau: ${default:40}
side_m: 1000.0
schemes: [full_power, max_min, max_min_rm, target, target_rm]
