# @package _global_
# Designs that ew_mixed was not tuned on, with 40 to 1,000 rows.
study:
  name: variance_held_out
  targets: [signal_variance, noise_variance, explained_share]
process: variance_held_out
methods: [ew_mixed, eigenprism]
scenario:
  design: [populations, log_normal, near_copies, small, polygenic, outliers, three_sizes,
           first_eight, alike_alleles, halving, long, square]
