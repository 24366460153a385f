# @package _global_
# The design of van de Geer, Bühlmann, Ritov & Dezeure (2014), for both sets of columns.
defaults:
  - override /scenario: none
study: {name: linear, targets: [beta]}
process: linear
methods: [dla, ew_joint]
scenario:
  column: [active, inactive]
