"""Choosing how to reduce an LP, and whether what is left is worth a store of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from ssp_dist.problems.passes import Passes
from ssp_dist.problems.presolve.remainder import Remainder
from ssp_dist.problems.presolve.rounds import Rounds
from ssp_dist.problems.presolve.screen import Screening, screen
from ssp_dist.problems.presolve.windows import Windows, bytes_for, plan_spans
from ssp_dist.store.base import Manifest

# A second store pays once this share of the rows and columns goes, or of the nonzeros.
_WORTHWHILE_SHARE = 0.1
# Beyond this ratio of its sides, an LP takes so few passes that substitutions alone do not pay.
_LOPSIDED = 10
# Up to this many nonzeros, rows and columns, presolve costs next to nothing.
_TINY = 2000
# A store gives its shared items' vectors whole. No solve fits a budget that cannot hold those.
_BYTES_PER_SHARED = 40
# A window takes at most this share of the budget for data, and this many bytes.
_WINDOW_SHARE, _LARGEST_WINDOW = 0.4, 2 * 10**9


class GaveUp(Exception):
    """The time is up, or a stop was asked for."""


@dataclass(frozen=True)
class Reductions:
    """What was done to an LP: first any rounds over the whole store, and then any windows."""

    remainder: Remainder
    rounds: Rounds | None
    windows: Windows | None
    window_bytes: int  # The reductions depend on this and the store alone.
    heed_limits: Callable[[], None]

    @property
    def passes(self) -> Passes:
        return self.remainder.passes

    @cached_property
    def shape(self) -> tuple[int, int]:
        return self.remainder.count("rows"), self.remainder.count("columns")

    @property
    def nonzeros(self) -> int:
        return self._stages[-1].nonzeros

    @property
    def conflict(self) -> bool:
        """Whether a row was found that cannot be met."""
        return any(stage.conflict for stage in self._stages)

    @property
    def swamped(self) -> bool:
        return any(stage.swamped for stage in self._stages)

    @property
    def _stages(self) -> list[Rounds | Windows]:
        return [stage for stage in (self.rounds, self.windows) if stage is not None]


def find_reductions(
    passes: Passes, give_up: Callable[[], bool], window_bytes: int | None = None
) -> Reductions | None:
    """None where solving the LP as it is will be quicker, and no less sure.

    The `window_bytes` of earlier reductions repeat those under any budget that holds a window.
    With 0 there are only the rounds.
    """

    def heed_limits() -> None:
        if give_up():
            raise GaveUp

    manifest = passes.store.manifest
    if give_up() or _BYTES_PER_SHARED * manifest.shared > passes.workspace.data_bytes:
        return None
    found = screen(passes)
    if not is_worth_trying(manifest, found):
        return None
    needs_rounds = _needs_rounds(manifest, found)
    if window_bytes is None:
        window_bytes = _usual_window_bytes(passes)
    elif window_bytes > passes.workspace.data_bytes // 2:
        passes.workspace.require(window_bytes, "to presolve the LP as its checkpoint was")
    spans = plan_spans(passes, window_bytes)
    if not (spans or needs_rounds):
        return None

    rounds = windows = None
    if needs_rounds and len(spans) != 1:  # A single window finds all that the rounds would.
        rounds = Rounds(passes, heed_limits)
        rounds.run()
    remainder = Remainder.whole(passes) if rounds is None else rounds.remainder()
    if spans and not (rounds and rounds.conflict):
        windows = Windows(remainder, heed_limits)
        windows.run(spans)
    done = Reductions(remainder, rounds, windows, window_bytes if spans else 0, heed_limits)
    return (
        done if pays(manifest, done.shape, done.nonzeros) or done.swamped or done.conflict else None
    )


def is_worth_trying(manifest: Manifest, found: Screening) -> bool:
    enough = _enough(manifest)
    is_promising = enough == 1 or found.removable + found.substitutable >= enough
    is_lopsided = enough > 1 and manifest.long > _LOPSIDED * manifest.short
    is_useful = _needs_rounds(manifest, found) or (is_promising and not is_lopsided)
    return is_useful and not found.crossed


def pays(manifest: Manifest, shape: tuple[int, int], nonzeros: int) -> bool:
    """Whether an LP that is reduced to this size is worth a store of its own."""
    is_smaller = sum(manifest.shape) - sum(shape) >= _enough(manifest)
    return is_smaller or nonzeros < (1 - _WORTHWHILE_SHARE) * manifest.nonzeros


def _needs_rounds(manifest: Manifest, found: Screening) -> bool:
    return found.removable >= _enough(manifest) or found.constants > 0


def _enough(manifest: Manifest) -> float:
    items = sum(manifest.shape)
    return 1 if items + manifest.nonzeros <= _TINY else _WORTHWHILE_SHARE * items


def _usual_window_bytes(passes: Passes) -> int:
    whole = bytes_for(passes, range(len(passes.store.manifest.block_rows)))
    return min(int(_WINDOW_SHARE * passes.workspace.data_bytes), _LARGEST_WINDOW, whole)
