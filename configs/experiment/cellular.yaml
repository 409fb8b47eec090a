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
  cell_free_up: { label: "Cell-free, uplink" }
  colocated_up:
    label: Co-located, uplink
    ratio_to: cell_free_up
    <<: &colocated
      M: 4
      N: ${pooled:${N},${M},${.M}}
      radio: { downlink_mw: "${pooled:${radio.downlink_mw},${M},${..M}}" }
      ap_layout: grid
      clusters: { kind: cells }
  small_cells_up:
    label: Small cells, uplink
    ratio_to: cell_free_up
    clusters: { kind: cells }
  cell_free_down: { label: "Cell-free, downlink", link: downlink }
  colocated_down:
    <<: *colocated
    label: Co-located, downlink
    ratio_to: cell_free_down
    link: downlink
    schemes: [local_mmse+fractional]
  small_cells_down:
    label: Small cells, downlink
    ratio_to: cell_free_down
    link: downlink
    clusters: { kind: cells }
    schemes: [local_mmse+fractional]
