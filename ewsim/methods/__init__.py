"""The methods, one a file: data and a random generator in, confidence regions out.

Each class defaults to the textbook form; `conf/reading` holds the departures from it.
"""

# In the order of the paper's tables. Paths, so that only the methods in use are imported.
BUILT_IN = {
    "ls": "ewsim.methods.ls.OracleLeastSquares",
    "dla": "ewsim.methods.dla.DebiasedLasso",
    "silm": "ewsim.methods.silm.Silm",
    "dml": "ewsim.methods.dml.DoubleMachineLearning",
    "sl": "ewsim.methods.sl.ScaledLasso",
    "rcv_sis": "ewsim.methods.rcv_sis.RefittedCrossValidation",
    "chive": "ewsim.methods.chive.Chive",
    "ew": "ewsim.methods.ew.ExponentialWeights",
    "ew_equivariant": "ewsim.methods.ew_equivariant.EquivariantWeights",
    "ols": "ewsim.methods.ols.LeastSquares",
    "double_selection": "ewsim.methods.double_selection.DoubleSelection",
    "ew_joint": "ewsim.methods.ew_joint.JointWeights",
    "ew_mixed": "ewsim.methods.ew_mixed.MixedWeights",
    "eigenprism": "ewsim.methods.eigenprism.EigenPrism",
    "dicker": "ewsim.methods.dicker.Dicker",
}
OF_THE_PAPER = {"ls", "dla", "silm", "dml", "sl", "rcv_sis", "chive", "ew"}
# A user's method may have the name of any other, which therefore has no settings in `conf/`.
RESERVED_NAMES = OF_THE_PAPER | {"ew_equivariant"}
WITHOUT_INTERCEPT = RESERVED_NAMES - {"dla"}
WITHOUT_KERNELS = {"ls", "ols", "eigenprism", "dicker"}
