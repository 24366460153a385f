# The paper's text taken at its word. docs/reference/methods.md explains each switch.
name: stated
decay_rule: tail
construction: factor
noise_law: design
extra_x_variance: 0
oracle_quantile: normal
noise_divisor: "n"
signal_divisor: "n"
noise_in_signal: same_form
sl_noise_scale: variance
chive_noise_scale: variance
silm_variance_inflation: 1.25
silm_largest_share: 1
dml_variance: textbook
