# No reading is named. ewsim takes `published` in place of this one if the run is a study of the
# paper's, with only its scenarios and methods.
defaults:
  - corrected
