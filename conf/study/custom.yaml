# @package _global_
# For a process of your own, which keeps its defaults and has the targets that it defines.
defaults:
  - override /scenario: none
study: {name: custom, keeps_defaults: true}
process: ???
