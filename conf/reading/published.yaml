# The settings that regenerate the printed tables. docs/methods.md explains each switch.
name: published
decay_rule: difference
construction: copula
noise_law: gaussian
oracle_quantile: t
noise_divisor: n-u
signal_divisor: n-u
noise_in_signal: complement
sl_noise_scale: sd
chive_noise_scale: sd
silm_variance_inflation: 1.14
