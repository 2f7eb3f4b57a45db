"""A standing query: MITOCA's Annex C. It polls, because network shares send no notice of a change."""

import time
from collections.abc import Generator
from dataclasses import replace

from mitoc.errors import MitocError, NotFoundError, collecting_warnings, warn
from mitoc.library.database import Database
from mitoc.library.describing import digest
from mitoc.library.ingest import Ingest
from mitoc.library.search import Item, Query, find
from mitoc.runtime.storage import Stamp, stamp_of
from mitoc.runtime.workers import Threads
from mitoc.scene.problems import Problems
from mitoc.scene.walking import walk

_PATIENCE = 30
"""Seconds for which a fault is taken for a copy that has stalled, and is not spoken of."""


class Watch:
    def __init__(self, database: Database, sources: list[str], query: Query, jobs: int | None) -> None:
        self._database, self._sources, self._query, self._jobs = database, sources, query, jobs
        plain = replace(query, area=None, start=None, end=None)
        self._key = digest(plain, query.area and query.area.geometry.wkb, str(query.start), str(query.end))
        self._seen: dict[str, Stamp | None] = {}
        self._tried: dict[str, Stamp | None] = {}
        self._faults: dict[str, float] = {}
        self._said: set[str] = set()

    def run(self, interval: float) -> Generator[Item, None, None]:
        """Each volume is noted in the library as it is told, so a restart neither misses nor repeats one."""
        with self._database.writing() as connection:
            find(self._database, connection, replace(self._query, limit=0))  # a bad filter stops it here
            if connection.execute("INSERT OR IGNORE INTO watches VALUES (?)", [self._key]).rowcount:
                connection.execute("INSERT INTO told SELECT ?, identity FROM items", [self._key])
        state = None
        while True:
            self._take_in()
            if state != (state := stamp_of(str(self._database.path))):
                yield from self._tell()
            time.sleep(interval)

    def _take_in(self) -> None:
        """A file is tried once it has stood still for one poll, and again only when it changes."""
        with collecting_warnings() as messages:
            before, self._seen = self._seen, self._poll()
            still = {path: stamp for path, stamp in self._seen.items() if stamp and before.get(path) == stamp}
            if fresh := [path for path, stamp in still.items() if self._tried.get(path) != stamp]:
                try:
                    with self._database.writing() as connection, Threads(self._jobs) as workers:
                        unread = Ingest(self._database, connection, workers).take(fresh)
                    self._tried |= {path: still[path] for path in fresh if path not in unread}
                except MitocError as error:
                    warn(str(error))
        now = time.monotonic()
        self._faults = {message: self._faults.get(message, now) for message in messages}
        for message, since in self._faults.items():
            settled = not any(word in message for word in ("skipped", "cannot be read", "no such"))
            if message not in self._said and (
                now - since >= _PATIENCE or (settled and f"skipped {message}" not in self._faults)
            ):
                self._said.add(message)
                warn(message)

    def _poll(self) -> dict[str, Stamp | None]:
        found: dict[str, Stamp | None] = {}
        for source in self._sources:
            try:
                found |= {path: stamp_of(path) for path, _ in walk([source], Problems())}
            except MitocError as error:  # a share may be away for a while, or not be there yet
                warn(str(error) if isinstance(error, NotFoundError) else f"{error}; it is tried again")
        return found

    def _tell(self) -> Generator[Item, None, None]:
        with self._database.reading() as connection:
            untold = "SELECT id, identity FROM items WHERE volume IS NOT NULL AND identity NOT IN (SELECT identity FROM told WHERE watch = ?)"
            identities = dict(connection.execute(untold, [self._key]).fetchall())
            items = (
                [item for item in find(self._database, connection, self._query) if item.id in identities]
                if identities
                else []
            )
        for item in items:
            if not self._note("INSERT OR IGNORE INTO told VALUES (?, ?)", identities[item.id]):
                continue
            try:
                yield item
            except Exception:  # whoever was told could not pass it on
                self._note("DELETE FROM told WHERE watch = ? AND identity = ?", identities[item.id])
                raise

    def _note(self, statement: str, identity: str) -> bool:
        with self._database.writing() as connection:
            return bool(connection.execute(statement, [self._key, identity]).rowcount)
