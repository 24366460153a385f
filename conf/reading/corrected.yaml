# The published reading, without the slips of DML, SL and CHIVE.
defaults:
  - published
  - _self_
name: corrected
sl_noise_scale: variance
chive_noise_scale: variance
dml_variance: textbook
