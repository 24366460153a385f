# @package _global_
# Designs that ew_mixed was not tuned on, for a coefficient.
defaults:
  - override /scenario: none
study: {name: confounded_held_out, targets: [beta]}
process: confounded_held_out
methods: [ew_joint, ew_mixed]
scenario:
  design: [populations, few_rows, heavy_effects, counts, products, lopsided]
