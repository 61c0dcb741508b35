"""A leaf's share of [[·, Kᵀ], [K, ·]], read from a run of a shard's pieces."""

import numpy as np

from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.factor.holdings import Holding, whole
from ssp_dist.methods.factor.structure import Entries
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.methods.saddle.shard import SaddleShard
from ssp_dist.problems.saddle import heads_of
from ssp_dist.store.base import Manifest

FIRST_ADDED_ID = 2**62  # Each cone adds two unknowns, whose entries the factorisation's user sets.


class LeafMatrix:
    """Its unknowns are its shared coordinates, its private ones, its rows, and linking rows.

    After those come two for each cone, which meet all of its rows.
    """

    def __init__(self, shard: SaddleShard, run: range, shared: np.ndarray, on_shared: Entries):
        """`on_shared` are the linking rows' entries on shared coordinates that it takes, by id."""
        self._shard, self._shared, manifest = shard, shared, shard.store.manifest
        pieces, parts = shard.cache.pieces, shard.parts[run.start : run.stop]
        span = slice(pieces[run[0]].rows.start, pieces[run[-1]].rows.stop)
        stored, private = shard.assignment.shares[0][span], range(0)
        if shard.is_cut:
            private = range(parts[0].private_positions.start, parts[-1].private_positions.stop)
        self._rows = Holding(
            Coordinates(stored, shard.vector, span),
            lambda: _joined([rows.terms for _, rows in shard.cache.visit(run)]),
            manifest.short,
        )
        self._private = Holding(
            shard.private_coordinates(private),
            lambda: _joined([part.private().terms for part in parts]),
            0,
        )
        self.holdings = self._rows, self._private, whole(shard.own)

        links = [on_shared._replace(columns=np.searchsorted(shared, on_shared.columns))]
        found, row, shift = [], shared.size + len(private), shared.size - private.start
        for number, (_, (indptr, indices, data, _)) in enumerate(shard.cache.visit(run)):
            if shard.is_cut:
                part = parts[number]
                mine = _numbers(part.private_positions) + shift
                indices = np.concatenate([np.searchsorted(shared, part.touched), mine])[indices]
                linking = linking_entries(part.private(), manifest)
                links.append(linking._replace(columns=linking.columns + shift))
            numbers = np.arange(row, row := row + indptr.size - 1, dtype=np.int32)
            found.append(Entries(numbers.repeat(np.diff(indptr)), indices.astype(np.int32), data))
        rows, columns, values = joined_entries(links)
        linking_ids, rows = np.unique(rows, return_inverse=True)
        found.append(Entries((row + rows).astype(np.int32), columns.astype(np.int32), values))
        of_rows = manifest.short + _numbers(stored)
        self.ids = np.concatenate([shared, _numbers(private), of_rows, linking_ids])
        if shard.saddle.has_cones:
            heads = heads_of(self._rows.terms())
            members = np.flatnonzero(np.bincount(heads)[heads] > 1)
            heads, cones = np.unique(heads[members], return_inverse=True)
            members = (members + shared.size + len(private)).astype(np.int32)
            for added in (self.ids.size + 2 * cones, self.ids.size + 2 * cones + 1):
                found.append(Entries(added.astype(np.int32), members, np.zeros(members.size)))
            added_ids = FIRST_ADDED_ID + 2 * of_rows[heads, None] + np.arange(2)
            self.ids = np.append(self.ids, added_ids)
        self.entries = joined_entries(found)

    def known_terms(self) -> tuple[slice, Terms]:
        """Those of its rows and of the coordinates before them, as far as it holds them all."""
        shard, first, pieces = self._shard, self._shared.size, [self._rows.terms()]
        if shard.is_cut:
            pieces.insert(0, self._private.terms())
        elif len(shard.own):
            first, pieces = 0, [shard.own.terms, *pieces]
        terms = _joined(pieces)
        return slice(first, first + terms.left.size), terms


def linking_ids(manifest: Manifest) -> np.ndarray:
    return manifest.short + np.arange(manifest.long - manifest.linking, manifest.long)


def linking_entries(coordinates: Coordinates, manifest: Manifest) -> Entries:
    """Those of the linking rows on these coordinates, by id."""
    rows, indices, data = coordinates.entries
    positions = _numbers(coordinates.positions) if indices.size else np.zeros(0, np.int64)
    return Entries(linking_ids(manifest)[rows], positions[indices], data)


def joined_entries(pieces: list[Entries]) -> Entries:
    return Entries(*map(np.concatenate, zip(*pieces, strict=True)))


def split_entries(entries: Entries, columns: np.ndarray) -> tuple[Entries, Entries]:
    """Those in these columns, and the rest."""
    is_in = np.isin(entries.columns, columns)
    return Entries(*(each[is_in] for each in entries)), Entries(*(each[~is_in] for each in entries))


def _numbers(positions: range | np.ndarray) -> np.ndarray:
    if isinstance(positions, range):
        return np.arange(positions.start, positions.stop)
    return np.asarray(positions, np.int64)


def _joined(pieces: list[Terms]) -> Terms:
    return Terms(*map(np.concatenate, zip(*pieces, strict=True)))
