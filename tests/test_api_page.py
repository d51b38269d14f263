"""docs/api.md names what there is, and nothing else."""

import dataclasses
import inspect
import re

import fastrecon as fr
from fastrecon.result import Checks, Layer
from tests.scripts import ROOT

PAGE = (ROOT / "docs" / "api.md").read_text("utf-8")


def test_every_public_name_option_and_attribute_is_listed():
    fields = [
        field.name for kind in (fr.Result, Layer, Checks) for field in dataclasses.fields(kind)
    ]
    options = list(inspect.signature(fr.reconstruct).parameters)[1:]
    names = [*fr.__all__, *options, *fields]
    assert [name for name in names if not re.search(rf"`{name}\b", PAGE)] == []


def test_the_arguments_that_it_lists_exist():
    calls = [call for call in re.findall(r"`(\w+)\(([^`]*)\)`", PAGE) if call[0] in fr.__all__]
    assert len(calls) > 10
    for name, listed in calls:
        assert set(re.findall(r"\w+", listed)) <= set(
            inspect.signature(getattr(fr, name)).parameters
        )
