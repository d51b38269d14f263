"""Which job a folder of finished blocks belongs to. docs/pipelines.md describes the format."""

import json
import logging
import os
import reprlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fastrecon.errors import InputError
from fastrecon.execution.blocks import Arrays, Block
from fastrecon.execution.shelf import DRAFT_PREFIX, Job, Results, Shelf, best_chain, write_whole

VERSION = 1
MANIFEST = "fastrecon-checkpoint.json"

_log = logging.getLogger(__name__)


class Checkpoint:
    """The blocks of one job, which its `data`, `options` and estimator's `revision` identify.

    A folder that an earlier revision began is only read, into `inherited`. The job goes on in a
    subfolder, and what it inherited counts as its first stages.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        *,
        data: str,
        options: Mapping[str, Any],
        revision: int,
    ) -> None:
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
            raise InputError(f"checkpoint must be the path of a folder, not {folder!r}")
        job = {"version": VERSION, "data": data, "options": dict(options), "revision": revision}
        place, job = Path(folder).absolute(), json.loads(json.dumps(job))
        self.inherited: dict[str, Results] = {}
        try:
            place.mkdir(parents=True, exist_ok=True)
            while (owner := _owner(place, job)) != job:
                self.inherited |= Shelf(place, owner).read_all()
                # A revision between that one and this may have gone on from it already.
                later = [place / f"revision-{n + 1}" for n in range(owner["revision"], revision)]
                (place := next((x for x in later if x.is_dir()), later[-1])).mkdir(exist_ok=True)
            for draft in place.glob(f"{DRAFT_PREFIX}*"):
                draft.unlink(missing_ok=True)
            self._shelf = Shelf(place, job)
            write_whole(place / MANIFEST, json.dumps(job, sort_keys=True).encode() + b"\n")
        except OSError as error:
            cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"cannot keep a checkpoint in {folder}: {cause}") from error
        for results in self.inherited.values():
            self.end_stage(list(results.values()))

    def restore(self, stage: str, blocks: Sequence[Block]) -> Results:
        """Stored results that together stand for some of the `blocks`, each in whole.

        They may have been cut for other threads or another budget: any unbroken chain of them
        serves, if it begins and ends where the blocks do.
        """
        restored: Results = {}
        spans = self._shelf.spans(stage)
        gaps = [(block.start, block.stop) for block in blocks]
        while unread := (chosen := best_chain(spans, gaps)) - restored.keys():
            for span in unread:
                if (result := self._shelf.read(stage, span)) is None:
                    _log.info("%s: block %d-%d is damaged or stale, and is redone", stage, *span)
                    spans.remove(span)
                else:
                    restored[span] = result
        return {span: restored[span] for span in chosen}

    def save(self, stage: str, block: Block, result: Arrays) -> None:
        """Store one block, whole or not at all."""
        try:
            self._shelf.write(stage, (block.start, block.stop), result)
        except OSError as error:
            raise OSError(
                error.errno,
                f"cannot add to the checkpoint in {self._shelf.folder}: {error.strerror}. "
                "Its finished blocks are kept, and the same call will go on from them",
            ) from error

    def end_stage(self, parts: Sequence[Arrays]) -> None:
        self._shelf.end_stage(parts)


def _owner(folder: Path, job: Job) -> Job:
    """`job`, or its forerunner if that began the folder. Any other job's folder is refused."""
    forerunners = [{**job, "revision": revision} for revision in range(1, job["revision"])]
    # The first revision had no such option, and goes on whichever way it is set.
    older = {name: value for name, value in job["options"].items() if name != "adapt"}
    forerunners[:1] = [{**first, "options": older} for first in forerunners[:1]]
    try:
        found = json.loads((folder / MANIFEST).read_bytes())
        if found == job or found in forerunners:
            return found
        if found["version"] > VERSION:
            cause = f"a newer fastrecon (format version {found['version']})"
        elif found["data"] != job["data"]:
            cause = "other data"
        elif found["options"] != job["options"]:
            cause = "other options: " + _differences(found["options"], job["options"])
        else:
            cause = f"revision {found['revision']} of the method, not {job['revision']}"
    except (FileNotFoundError, ValueError, TypeError, KeyError, AttributeError):
        # With no manifest to read, the seals still tell whose blocks these are.
        return next((each for each in forerunners if Shelf(folder, each).read_stage()), job)
    raise InputError(
        f"the checkpoint in {folder} was made with {cause}; "
        "choose another folder, or delete this one to start again"
    )


def _differences(found: Mapping[str, Any], wanted: Mapping[str, Any]) -> str:
    def shown(options: Mapping[str, Any], name: str) -> str:
        return reprlib.repr(options[name]) if name in options else "the default"

    return ", ".join(
        f"{name}={shown(found, name)}, not {shown(wanted, name)}"
        for name in {**wanted, **found}
        if found.get(name) != wanted.get(name)
    )
