# @package _global_
# Cell-free against co-located arrays and small cells: the same devices, antennas and total power.
defaults: [/setup: b, _self_]
link: uplink
M: 64
N: 2
K: 20
side_m: 600.0
networks: ${default:50}
draws: ${default:200}
schemes: [mmse+fractional]
variants:
  cell_free_ul: { label: "Cell-free, uplink" }
  colocated_ul:
    label: Co-located, uplink
    ratio_to: cell_free_ul
    <<: &colocated
      M: 4
      N: ${pooled:${N},${M},${.M}}
      radio: { downlink_mw: "${pooled:${radio.downlink_mw},${M},${..M}}" }
      ap_layout: grid
      clusters: { kind: cells }
  small_ul:
    label: Small cells, uplink
    ratio_to: cell_free_ul
    clusters: { kind: cells }
  cell_free_dl: { label: "Cell-free, downlink", link: downlink }
  colocated_dl:
    <<: *colocated
    label: Co-located, downlink
    ratio_to: cell_free_dl
    link: downlink
    schemes: [local_mmse+fractional]
  small_dl:
    label: Small cells, downlink
    ratio_to: cell_free_dl
    link: downlink
    clusters: { kind: cells }
    schemes: [local_mmse+fractional]
