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
}
WITHOUT_INTERCEPT = {"ls", "silm", "dml", "sl", "rcv_sis", "chive", "ew", "ew_equivariant"}
