# @package _global_
# Many columns that each confound a little: docs/evidence/without-sparsity.md describes each design.
defaults:
  - override /scenario: none
study: {name: confounded, targets: [beta]}
process: confounded
methods: [ew_joint, ew_mixed]
scenario:
  design: [none, thirty, all_200, all_400, all_500, all_weak, all_strong, all_chained, faint_16,
           faint_64, paper_3, paper_15, paper_correlated, corner_3, corner_15, alleles, treated,
           treated_tall, skewed, unequal, unequal_tall]
