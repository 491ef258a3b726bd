"""Sends a finished round's items to the parties. None in place of a message means "not yet"."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from relay_server.rounds.archive import Archive
from relay_server.rounds.transfer import Transfer
from relay_server.state import events as ev
from relay_server.state.round import Round
from relay_server.state.uploads import RowsUpload
from setrelay.algebra.cargo import Cargo
from setrelay.algebra.items import Items, runs_of
from setrelay.algebra.keys import Mask, Words
from setrelay.protocol.delivery import BYTES_TO_PACK, Chunk, Parcel
from setrelay.protocol.limits import MAX_ITEM

_UPLOADS_IN_A_BUNDLE = 256


@dataclass
class _Bundle:
    """Uploads that fit one chunk together. `whole` caches the chunks, as most parties want all."""

    uploads: list[RowsUpload]
    rows: Words
    kept: tuple[Words, Cargo] | None = None
    whole: list[Chunk] | None = None


class Delivery:
    """Packs a finished round's uploads into the messages that each party needs."""

    def __init__(self, round_: Round, transfer: Transfer, archive: Archive) -> None:
        self._transfer, self._archive = transfer, archive
        self._epoch, self._terms = round_.epoch, round_.terms
        self._by_row: Items | None = None
        self._bundles: list[_Bundle] = []
        ordered = sorted(round_.uploads, key=lambda upload: upload.supplier)
        for _, alike in groupby(ordered, key=lambda upload: bool(upload.supplier)):
            uploads = list(alike)
            for run in runs_of(np.array([each.size for each in uploads], np.uint64), BYTES_TO_PACK):
                for first in range(run.start, run.stop, _UPLOADS_IN_A_BUNDLE):
                    some = uploads[first : min(run.stop, first + _UPLOADS_IN_A_BUNDLE)]
                    self._bundles.append(_Bundle(some, np.concatenate([u.rows for u in some])))

    def chunks(self, name: str, wanted: Mask, skip: int) -> Iterator[Chunk | None]:
        """A party's chunks, after the `skip` items that it has. The order is always the same."""
        whole, sealed = self._transfer.whole, self._terms.secret is not None
        for upload in whole.uploads if whole and name in self._transfer.empty else ():
            if (skip := skip - upload.count) < 0:
                event = yield from self._archive.event_of(upload)
                assert isinstance(event, ev.Streamed)
                yield event.chunk
        for bundle in self._bundles:
            had, count = max(skip, 0), int(wanted[bundle.rows].sum())
            if (skip := had - count) < 0:
                is_whole = count - had == len(bundle.rows)
                if (chunks := bundle.whole if is_whole else None) is None:
                    rows, cargo = yield from self._open(bundle)
                    cargo = cargo.take(np.flatnonzero(wanted[rows])[had:])
                    chunks = [Chunk.of(self._epoch, p, sealed) for p in cargo.pieces(BYTES_TO_PACK)]
                    bundle.whole = chunks if is_whole and bundle.kept else bundle.whole
                yield from chunks

    def parcels(self, wanted: Mask) -> Iterator[Parcel | None]:
        """The parcels for a party without chunks. They go by row, so all items are loaded."""
        if (by_row := self._by_row) is None:
            parts, places = [], np.zeros(len(wanted), np.int64)
            count = 0
            for bundle in self._bundles:
                rows, cargo = yield from self._open(bundle)
                places[rows] = np.arange(count, count := count + len(rows))
                parts.append(cargo.items)
            by_row = self._by_row = Items.join(parts).take(places)
        rows = np.flatnonzero(wanted).astype(np.uint64)
        hashes = self._transfer.hashes[rows] if self._terms.opaque else None
        yield from Parcel.split(self._epoch, rows, by_row.take(wanted), hashes)

    def _open(self, bundle: _Bundle) -> Generator[None, None, tuple[Words, Cargo]]:
        """Load a bundle's rows and items, in their suppliers' order."""
        if bundle.kept:
            return bundle.kept
        rows, parts = [], []
        for upload in bundle.uploads:
            event = yield from self._archive.event_of(upload)
            assert isinstance(event, ev.Uploaded)
            order = slice(None) if event.order is None else event.order.astype(np.int64)
            rows.append(upload.rows[order])
            parts.append(self._cargo_of(event).take(order))
        opened = np.concatenate(rows), Cargo.join(parts)
        bundle.kept = opened if all(upload.event for upload in bundle.uploads) else None
        return opened

    def _cargo_of(self, event: ev.Uploaded) -> Cargo:
        cargo, spellings = event.parcel.cargo(), event.spellings
        return replace(
            cargo,
            hashes=cargo.hashes if self._terms.secret else None,
            spellings=spellings.items(len(cargo), MAX_ITEM) if spellings else None,
            loose=event.order is None,
        )
