"""Full assessments for the page. They are too slow to wait for, so it shows the last while the next is worked out."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from railstream.clock import HOUR_S, NS
from railstream.engine.ledger import Ledger
from railstream.engine.outlook import outlook
from railstream.results import Outlook, Status


@dataclass
class _Kept:
    basis: tuple[object, ...]
    coming: Future[Outlook]
    last: Outlook | None = None


class Outlooks:
    def __init__(self) -> None:
        self._worker = ThreadPoolExecutor(1)
        self._kept: dict[tuple[str, str], _Kept] = {}

    def latest(self, ledger: Ledger, status: Status) -> Outlook | None:
        place = (status.bridge, status.section)
        basis = (ledger.bridge, status.passages, status.damage, status.time_ns // (HOUR_S * NS))
        kept = self._kept.get(place)
        if kept and kept.coming.done():
            kept.last = kept.coming.result()
        if kept is None or (kept.coming.done() and kept.basis != basis):
            kept = self._kept[place] = _Kept(
                basis, self._worker.submit(outlook, ledger, status), kept.last if kept else None
            )
        return kept.last
