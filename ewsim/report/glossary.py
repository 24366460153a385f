"""What the report's abbreviations stand for."""

from collections.abc import Iterable

from ewsim.aggregate.metrics import METRICS
from ewsim.scenarios import PAPER_PROCESSES

_CHIVE = "Calibrated inference for variance explained (Cai & Guo), with added noise of variance {}"
_EW = "Exponential weights (Law & Ritov), with the {} of their three estimates of each variance"
TERMS = {
    "LS": "Least squares on the columns that truly matter most: an oracle",
    "OLS": "Ordinary least squares on all columns",
    "DLA": "The de-biased lasso",
    "SILM": "Simultaneous inference for linear models (Zhang & Cheng), by a de-biased lasso",
    "DML": "Double machine learning",
    "SL": "The scaled lasso",
    "RCV-SIS": "Refitted cross-validation, after sure independence screening",
    **{f"CHIVE_{tau}": _CHIVE.format(tau) for tau in (0, 2, 4, 6)},
    "EW_I": _EW.format("first"),
    "EW_II": _EW.format("second"),
    "EW_III": _EW.format("third"),
    "EW_equivariant": "Exponential weights that depend neither on units nor on β",
    "EW_joint": "Exponential weights on one set of columns for X and Y, or least squares on all",
    "EW_mixed": "Weights on a few large effects, with many small ones integrated out",
    "EigenPrism": "A weighted sum of squares along the eigenvectors (Janson, Barber & Candès)",
    "Dicker": "Dicker's method of moments, for uncorrelated columns",
    "double_selection": "Least squares on the columns that a lasso selects for Y or for X",
    "β": "The coefficient of X, the columns of interest, in Y = Xβ + Zγ + ε",
    "σ²(μ)": "The variance of the signal Zγ",
    "σ²(ε)": "The variance of the noise ε",
    "h²": "The explained share, or heritability: σ²(μ) / (σ²(μ) + σ²(ε))",
    "q": "The number of columns of interest",
    **{metric.heading: metric.definition for metric in METRICS.values()},
}
_OF_THE_PAPER = {
    "n": "The number of rows",
    "p": "The number of nuisance columns Z",
    "s": "The sparsity: how many columns of Z matter most",
    "ρ": "The correlation between any two columns of Z",
    "SNR_X": "The signal-to-noise ratio of X on Z: how nearly Z determines X",
    "dist": "The design's distribution: Gaussian (z), double exponential (e) or Student's t(3) (t)",
    "SNR_Y": "The variance of the signal Zγ, beside noise of variance 1",
    "correlation": "If it is toeplitz, two columns have ρ to the power of their distance",
    "overlap": "The share of the columns that matter most to X that also matter most to Y",
}
# A factor means what its process makes of it, so those of other processes go unexplained.
FACTORS = dict.fromkeys(PAPER_PROCESSES, _OF_THE_PAPER) | {
    "linear": {
        "n": "The number of rows",
        "p": "The number of all columns, the one of interest among them",
        "s": "The number of columns that have a coefficient",
        "ρ": "The correlation between neighbouring columns, or between all if equicorrelated",
    }
}


def explained(used: Iterable[str], processes: Iterable[str]) -> dict[str, str]:
    """Return the meaning of each term that is used, ignoring a label's prefix and swept keys."""
    terms = {each for text in used for each in (text, text.rpartition(": ")[2].partition(" (")[0])}
    first, *others = [FACTORS.get(process, {}) for process in processes] or [{}]
    shared = {k: text for k, text in first.items() if all(each.get(k) == text for each in others)}
    return {term: meaning for term, meaning in (TERMS | shared).items() if term in terms}
