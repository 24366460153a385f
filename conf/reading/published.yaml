# The settings that regenerate the printed tables. docs/reference/methods.md explains each switch.
# ${paper_only:A,B} is A on the paper's own processes, and B on any other.
name: published
decay_rule: difference
construction: copula
noise_law: gaussian
extra_x_variance: ${paper_only:0.0017,0}
oracle_quantile: t
noise_divisor: n-u
signal_divisor: n-u
noise_in_signal: complement
sl_noise_scale: ${paper_only:sd,variance}
chive_noise_scale: ${paper_only:sd,variance}
silm_variance_inflation: 1.25
silm_largest_share: ${paper_only:0.38,1}
dml_variance: ${paper_only:flipped,textbook}
