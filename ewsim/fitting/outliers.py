"""Finding values that look like a code for a missing value, or like a typo."""

import re

import numpy as np

from ewsim.arrays import Floats, Ints

_CODE = re.compile(r"-[789]|-?(9[78]|99+\d?|99+\.9+|77+|88+)")
GAP = 0.5  # between a code and the other values, as a share of their range
WIDE_GAP = 3  # for controls, which may be thousands, and for a few levels, such as prices
FEW_LEVELS = 10
SPIKE = 3  # a code within that range is this many times as common as any other value
MOST_TYPOS = 0.02  # of the rows; more are a group, such as those with the highest dose
JUMP = 5  # a typo is this many times as far from the median as the next value
TAIL = 20  # values below a typo, which show how long the tail is


def outlying_rows(values: Floats) -> Ints:
    """Return the rows that hold a code or a typo."""
    is_coded = np.isin(values, _codes(values, GAP))
    others = np.flatnonzero(~is_coded)
    return np.union1d(np.flatnonzero(is_coded), others[_typos(values[others])])


def coded_rows(controls: Floats) -> dict[int, Ints]:
    """Return the rows that hold a code, for each column whose least or greatest value is one."""
    ends = np.array([controls.min(axis=0), controls.max(axis=0)])
    found = {}
    for column in np.flatnonzero(_is_like_a_code(ends).any(axis=0)).tolist():
        values = controls[:, column]
        if codes := _codes(values, WIDE_GAP):
            found[column] = np.flatnonzero(np.isin(values, codes))
    return found


def _is_like_a_code(values: Floats) -> np.ndarray:
    is_like = (np.abs(values) >= 7) & np.isclose(values, np.round(values, 2), rtol=1e-7, atol=0)
    spelled = (f"{each:.2f}".rstrip("0").rstrip(".") for each in values[is_like])
    is_like[is_like] = [bool(_CODE.fullmatch(text)) for text in spelled]
    return is_like


def _codes(values: Floats, gap: float) -> list[float]:
    """Return the values such as -9 or 999 that do not belong with the others."""
    distinct, counts = np.unique(values, return_counts=True)
    is_suspect = _is_like_a_code(distinct)
    others = values[~np.isin(values, distinct[is_suspect])]
    if len(usual := np.unique(np.delete(others, _typos(others)))) < 2:
        return []
    suspects = distinct[is_suspect]
    is_apart = _is_apart(suspects, usual, gap if len(usual) >= FEW_LEVELS else WIDE_GAP)
    has_other_sign = (suspects < 0) & (usual[0] >= 0)
    is_spike = (counts[is_suspect] >= SPIKE * counts[~is_suspect].max()) & (len(usual) >= TAIL)
    return list(suspects[is_apart | has_other_sign | is_spike])


def _is_apart(suspects: Floats, usual: Floats, gap: float) -> np.ndarray:
    """Mark the suspects beyond a gap. Others widen the usual range, as 999 does beside 1,000."""
    margin = gap * np.ptp(usual)
    is_apart = (suspects < usual.min() - margin) | (suspects > usual.max() + margin)
    wider = np.union1d(usual, suspects[~is_apart])
    return _is_apart(suspects, wider, gap) if len(wider) > len(usual) else is_apart


def _typos(values: Floats) -> Ints:
    """Return the few rows, if any, that are much farther from the median than all the others."""
    if not len(values):
        return np.empty(0, np.int64)
    distances = np.abs(values - np.quantile(values, 0.5, method="lower"))
    farthest = np.argsort(-distances)[: np.count_nonzero(distances)]
    ordered = distances[farthest]
    most = max(int(MOST_TYPOS * len(values)), 1)
    # Among measurements, a far value that recurs is a code, unless it is 0.
    if len(np.unique(values)) >= TAIL:
        most = max(most, int(np.count_nonzero(values[values == values[farthest[0]]])))
    for count in range(min(most, len(ordered) // 10), 0, -1):
        last, following = ordered[count - 1 : count + 1]
        # A long tail has jumps of its own, but they seldom exceed the square of its stretch.
        stretch = following / ordered[count + min(TAIL, len(ordered) // 2)]
        if last / following > max(JUMP, stretch**2):
            return farthest[:count]
    return farthest[:0]
