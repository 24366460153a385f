# The settings that regenerate the printed tables. docs/reference/methods.md explains each switch.
name: published
decay_rule: difference
construction: copula
noise_law: gaussian
extra_x_variance: 0.0017
oracle_quantile: t
noise_divisor: n-u
signal_divisor: n-u
noise_in_signal: complement
sl_noise_scale: sd
chive_noise_scale: sd
silm_variance_inflation: 1.25
silm_largest_share: 0.38
dml_variance: flipped
