"""The columns of a result's two tables."""

SECOND_ENDS = ["lower_without_sparsity", "upper_without_sparsity"]
COLUMNS = [
    *"name method estimate se lower upper p_value rests_on robustness dof".split(),
    *SECOND_ENDS,
]
CONTROLS = ["name", "method", "control", "share"]
