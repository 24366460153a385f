# @package _global_
# Real confounding, unequal variances and p < n: docs/evidence/ew-joint.md describes each design.
study: {name: stress, targets: [beta]}
process: stress
methods: [dla, dml, ew, ew_equivariant, double_selection, ew_joint]
scenario:
  design: [weak, strong, mixed, binary, fanning, chain_3, chain_15, factors, five_shared, dense,
           aligned_3, aligned_15]
