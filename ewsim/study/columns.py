"""The names that a factor has, or cannot have, as a column of the records and summaries."""

PAPER_FACTORS = ["dist", "q", "beta", "snr_x", "rho", "s"]
SIZES = ["n", "p"]
RESERVED = (
    "table target process scenario method variant label rep metric value mcse reps failed "
    "coordinate truth estimate se lower upper covered tuning error seconds printed z verdict"
).split()
