# docs/reference/methods.md explains each setting.
ls:
  quantile: ${reading.oracle_quantile}
  noise_divisor: ${reading.noise_divisor}
  signal_divisor: ${reading.signal_divisor}
  noise_in_signal: ${reading.noise_in_signal}
ew:
  sizes: [5, 15]
  alphas: [4, 6, 12]
  variance_alphas: [5, 8]
  noise_tuning: shared
  rescale: true
  folds: 5
  burn_in: 3000
  steps: 7000
  noise_divisor: ${reading.noise_divisor}
  signal_divisor: ${reading.signal_divisor}
  noise_in_signal: ${reading.noise_in_signal}
dla:
  pooled_columns: 25
  full_paths: 3
silm:
  pooled_columns: 50
  full_paths: 3
  band: plain
  variance_inflation: ${reading.silm_variance_inflation}
  largest_share: ${reading.silm_largest_share}
dml:
  folds: 4
  variance: ${reading.dml_variance}
sl:
  noise_scale: ${reading.sl_noise_scale}
chive:
  tau_squared: [0, 2, 4, 6]
  noise_scale: ${reading.chive_noise_scale}
ew_equivariant:  # not in the paper, and not run unless `methods` names it
  bias_correlation: 0.4
