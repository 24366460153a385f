# @package _global_
# Designs that ew_joint was not tuned on, with 40 to 1,000 rows.
study: {name: held_out, targets: [beta]}
process: held_out
methods: [double_selection, ew_joint]
scenario:
  design: [small, skewed, markers, interactions, large]
