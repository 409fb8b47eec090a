# @package _global_
# Setup A: the same 400 antennas as setup B, one an AP.
defaults: [b, _self_]
M: ${default:400}
N: ${default:1}
