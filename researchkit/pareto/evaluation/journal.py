"""A store that is also a file, which several processes may share."""

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from researchkit.core.checks import as_count
from researchkit.core.interrupts import uninterrupted
from researchkit.pareto.box import Box
from researchkit.pareto.evaluation.durable_file import DurableFile
from researchkit.pareto.evaluation.journal_format import (
    FilePath,
    Header,
    encode,
    make_header,
    parse,
    version_needed,
)
from researchkit.pareto.evaluation.lock import locked
from researchkit.pareto.evaluation.store import Entry, Store
from researchkit.pareto.outcome import Outputs


class Journal(Store):
    """The entries in the file at `path`. The file is first read, or begun, by `writing`."""

    def __init__(self, path: Path, header: Header, box: Box) -> None:
        super().__init__()
        self.path, self._header, self._box = path, header, box
        self._file = DurableFile(path)
        self._unsaved: list[Entry] = []

    @contextmanager
    def writing(self, *, whole_run: bool = False) -> Iterator[None]:
        """Take the lock, and make the file and the memory agree. A refused file is not changed."""
        with locked(self.path, whole_run=whole_run):
            if unfinished := self.take_over(self._file.read()):
                self._file.drop(unfinished)
            if not self._file.content:
                if self._header["seed"] is None:
                    self._header["seed"] = int(np.random.default_rng().integers(2**53))
                self._file.content = json.dumps(self._header).encode() + b"\n"
            self.seed = self._header["seed"]
            yield

    def refresh(self) -> None:
        """Read without the lock. A line that is being written is left for the next time."""
        try:
            self.take_over(self._file.read())
        except (OSError, ValueError) as error:
            warnings.warn(f"{error} This is what the search held before.", stacklevel=3)

    def note(self, *entries: Entry) -> None:
        """Add entries to what the file should hold.

        An older journal keeps its version until a line needs a newer one, so that the release which
        began it can read it for as long as possible.
        """
        super().note(*entries)
        self._unsaved += entries
        content = self._file.content
        if (version := max(map(version_needed, entries), default=1)) > self._header["version"]:
            self._header["version"] = version
            rest = content.removeprefix(b"\xef\xbb\xbf").lstrip().splitlines(keepends=True)[1:]
            content = b"".join([json.dumps(self._header).encode(), b"\n", *rest])
        self._file.content = content + b"".join(encode(entry, self._box) for entry in entries)

    @uninterrupted()
    def add(self, *entries: Entry) -> None:
        """Add entries and make all durable. After an `OSError`, the next call writes these too."""
        self.note(*entries)
        self._file.save()
        self._unsaved = []

    def take_over(self, found: bytes) -> bytes:
        """Take in a file's content, and return its unfinished last line, if any.

        Content that says nothing new is at most an old copy of ours, which the next write restores.
        """
        if not self._file.is_news(found):
            return b""
        header, lines, intact = parse(found, str(self.path), self._header)
        if header and self._file.is_news(found[:intact]):
            with uninterrupted():
                if not self._file.adopt(found[:intact]):
                    super().__init__()
                self._header = header
                super().note(*lines[len(self.lines) :])
                self._note_unsaved()
        return found[intact:]

    def _note_unsaved(self) -> None:
        """Add again the results that never reached the file. Others may have their indices now."""
        unsaved, self._unsaved = self._unsaved, []
        for entry in unsaved:
            is_result = entry.outcome and not entry.amends
            if is_result and encode(entry, self._box) not in self._file.content:
                waiting = (e.index for e in self.pending() if (e.point == entry.point).all())
                index = min([0, *self.latest]) - 1 if entry.index < 0 else self.next_index
                self.note(replace(entry, index=next(waiting, index)))


def open_store(
    path: FilePath | None, method: str, box: Box, outputs: Outputs, seed: Any, label: str | None
) -> Store:
    """Return the journal at `path`, or without one a store in memory."""
    if label is not None and (path is None or not isinstance(label, str)):
        raise ValueError("label must be a string, and names the problem of a journal: give both.")
    if path is None:
        return Store()
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"journal must be a path, not {type(path).__name__}.")
    if isinstance(seed, np.random.Generator):
        raise TypeError(
            "With a journal, seed must be an integer or None, so that it can be stored."
        )
    seed = None if seed is None else as_count("seed", seed)
    path = Path(path).expanduser().resolve()  # the function may change the working directory
    return Journal(path, make_header(method, box, outputs, seed, label), box)
