# @package _global_
# Sparse and dense signals, errors that are not Gaussian, and correlated or discrete columns.
study:
  name: variance_stress
  targets: [signal_variance, noise_variance, explained_share]
process: variance_stress
methods: [ew_mixed, ew_equivariant, eigenprism, dicker]
scenario:
  design: [sparse_3, sparse_15, correlated_3, correlated_15, no_signal, dense, dense_300, tall_150,
           tall_400, half_and_half, harmonic, strong, alike_5, alike_30, weak, weak_tall, skewed,
           heavy, unequal, skewed_tall, heavy_tall, unequal_dense, chained, factors, along_factors,
           equal, equal_chained, genotypes, rare]
