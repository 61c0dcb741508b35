"""Which unknowns go first, with no search for an order. They all lie on one side of the matrix."""

from typing import NamedTuple

import numpy as np

from ssp_dist.methods.factor.structure import Entries

# The preferred side gives the singles, unless the other leaves far fewer links or is far longer.
_PREFERENCE, _TALL = 50, 5


class Shortness(NamedTuple):
    """A single has at most so many entries, or so many times the mean, since they come to meet."""

    entries: int
    times_mean: float


FOR_MINIMUM_DEGREE = Shortness(8, 2.0)
FOR_DISSECTION = Shortness(3, 1.0)  # The longer ones make good separators.


def choose_singles(
    entries: Entries, candidates: tuple[np.ndarray, np.ndarray], short: Shortness, most_links: float
) -> np.ndarray:
    """`candidates` marks those of the preferred side, and then those of the other."""
    size = candidates[0].size
    lengths = sum(np.bincount(side, minlength=size) for side in entries[:2])
    assert isinstance(lengths, np.ndarray)
    choices = []
    for is_candidate in candidates:
        count = int(is_candidate.sum())
        longest = max(short.entries, short.times_mean * lengths[is_candidate].sum() / max(count, 1))
        is_single = is_candidate & (lengths <= longest)
        links = np.square(lengths[is_single], dtype=float).sum()
        choices.append((is_single, links + 2 * lengths[is_candidate & ~is_single].sum(), count))
    (preferred, its_links, its_count), (other, links, count) = choices
    if not (count > _TALL * its_count or 0 < _PREFERENCE * links < its_links):
        other, links = preferred, its_links
    # Links that would not fit are left to the order, which never spells them out.
    return other if links <= most_links else other & (lengths <= 2)
