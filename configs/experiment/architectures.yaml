# @package _global_
# From local to centralized processing: the uplink's rates against the load on the centre. The lines
# of sight have fixed phases, under which a team beats large-scale fading decoding.
defaults: [user_centric_uplink, _self_]
networks: ${default:10}
fading: { line_of_sight: "${default:always}", phase: "${default:fixed}" }
uplink: { bound: "${default:hardening}" }
schemes: [group_mmse, group_team_mmse]
variants:
  local: { label: local, schemes: [local_mmse, local_team_mmse] }
  groups16: { label: 16 groups, groups: { count: 16 }, ratio_to: local }
  groups4: { label: 4 groups, groups: { count: 4 }, ratio_to: local }
  groups2: { label: 2 groups, groups: { count: 2 }, ratio_to: local }
  central: { label: centralized, schemes: [mmse], ratio_to: local }
  stripes: { label: 4 stripes, groups: { count: 4 }, schemes: [sequential_mmse], ratio_to: local }
