"""One job's sealed blocks in a folder."""

import hashlib
import io
import json
import os
import re
import secrets
from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fastrecon.execution.blocks import Arrays
from fastrecon.execution.identity import digest

DRAFT_PREFIX = ".fastrecon-draft-"
_BLOCK_NAME = re.compile(r"(?P<stage>.+)\.(?P<start>\d+)-(?P<stop>\d+)\.block")
_SEAL_BYTES = hashlib.sha256().digest_size
# A stage is named after a layer, and a layer's name is any text.
_PLAIN_STAGE = re.compile(r"[a-z0-9_-]{1,80}")

Job = dict[str, Any]
Span = tuple[int, int]
Results = dict[Span, Arrays]


class Shelf:
    """Reads and writes a job's stages, in order.

    A stage's input follows from the job and from the results of the stages before it. Each block
    is sealed with a fingerprint of all those, its *lineage*, so one that is damaged, copied from
    elsewhere or computed from other input fails the same test.
    """

    def __init__(self, folder: Path, job: Job) -> None:
        self.folder = folder
        self._lineage = json.dumps(job, sort_keys=True).encode()
        self._spans: dict[str, set[Span]] = defaultdict(set)
        for match in filter(None, map(_BLOCK_NAME.fullmatch, sorted(os.listdir(folder)))):
            self._spans[match["stage"]].add((int(match["start"]), int(match["stop"])))

    def spans(self, stage: str) -> set[Span]:
        """The blocks that the folder held at the start, intact or not."""
        return set(self._spans.get(_file_stem(stage), ()))

    def read(self, stage: str, span: Span) -> Arrays | None:
        """A block of the present stage, if its seal holds."""
        name = _name(stage, span)
        with suppress(OSError):
            stored = memoryview((self.folder / name).read_bytes())
            if stored[:_SEAL_BYTES] == self._seal(name, stored[_SEAL_BYTES:]):
                with np.load(io.BytesIO(stored[_SEAL_BYTES:]), allow_pickle=False) as arrays:
                    return dict(arrays)
        return None

    def write(self, stage: str, span: Span, result: Arrays) -> None:
        name, contents = _name(stage, span), io.BytesIO()
        np.savez(contents, **result)  # type: ignore[arg-type]
        seal = self._seal(name, contents.getbuffer())
        write_whole(self.folder / name, seal, contents.getbuffer())

    def end_stage(self, parts: Sequence[Arrays]) -> None:
        """Add a stage's results to the lineage, in a way that ignores how they were cut."""
        digests = [
            digest(part[name] for part in parts) for name in sorted(parts[0] if parts else ())
        ]
        self._lineage = hashlib.sha256(self._lineage + "".join(digests).encode()).digest()

    def read_stage(self) -> dict[str, Results]:
        """The intact blocks of whichever stage comes next, in order and without overlap."""
        for stage, spans in self._spans.items():
            found = {span: result for span in spans if (result := self.read(stage, span))}
            if found:
                gaps = list(pairwise(sorted({edge for span in found for edge in span})))
                del self._spans[stage]
                return {stage: {span: found[span] for span in sorted(best_chain(found, gaps))}}
        return {}

    def read_all(self) -> dict[str, Results]:
        """The stages in the order they ran, up to the first that is not whole."""
        stages: dict[str, Results] = {}
        while stage := self.read_stage():
            stages |= stage
            self.end_stage([part for results in stage.values() for part in results.values()])
        return stages

    def _seal(self, name: str, contents: memoryview) -> bytes:
        seal = hashlib.sha256(self._lineage + name.encode())
        seal.update(contents)
        return seal.digest()


def _file_stem(stage: str) -> str:
    """A name that every file system takes, and tells from all others."""
    if _PLAIN_STAGE.fullmatch(stage):
        return stage
    mark = hashlib.sha256(stage.encode(errors="backslashreplace")).hexdigest()[:12]
    return f"{re.sub('[^a-z0-9-]', '_', stage.lower())[-60:]}-{mark}"


def _name(stage: str, span: Span) -> str:
    return f"{_file_stem(stage)}.{span[0]}-{span[1]}.block"


def write_whole(path: Path, *pieces: bytes | memoryview) -> None:
    """No fsync: a file that a power cut has torn fails its test, and is made again."""
    draft = path.with_name(f"{DRAFT_PREFIX}{secrets.token_hex(8)}")
    try:
        with open(draft, "xb") as file:
            file.writelines(pieces)
        with suppress(FileNotFoundError):  # A second copy of the job has swept it away.
            os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def best_chain(spans: Collection[Span], fillers: Sequence[Span]) -> set[Span]:
    """The choice of `spans` that leaves the fewest nodes to the `fillers`, which cover them all."""
    moves = [(start, stop, True) for start, stop in spans if start < stop]
    moves += [(start, stop, False) for start, stop in fillers]
    # For each node that a path from the first has reached: the nodes saved, and the last move.
    best: dict[int, tuple[int, int, bool]] = {start: (0, -1, False) for start, _ in fillers[:1]}
    for start, stop, stored in sorted(moves):
        if start in best:
            saved = best[start][0] + stored * (stop - start)
            best[stop] = max(best.get(stop, (-1, -1, False)), (saved, start, stored))
    chosen, stop = set(), fillers[-1][1] if fillers else -1
    while stop in best:
        _, start, stored = best[stop]
        if stored:
            chosen.add((start, stop))
        stop = start
    return chosen
