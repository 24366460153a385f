# The factors that the paper holds fixed; a study adds the others.
# Any factor may be a list: the scenarios are all combinations.
n: 100
p: 500
