"""docs/python.md gives every public function, with the arguments that it has."""

import inspect
import re

import pytest
from helpers import ROOT

import fempattern as fp

TABLE = "\n".join(line for line in (ROOT / "docs" / "python.md").read_text().splitlines() if line.startswith("|"))
CALLS = dict(re.findall(r"`(\w+)\((.*?)\)`", TABLE))
FUNCTIONS = [name for name in fp.__all__ if name.islower()]


@pytest.mark.parametrize("name", sorted({*FUNCTIONS, *CALLS} - {"progress"}))
def test_the_arguments_are_the_codes(name):
    function = getattr(fp if name in FUNCTIONS else fp.Result, name)
    real = [parameter for parameter in inspect.signature(function).parameters.values() if parameter.name != "self"]
    forms = {"KEYWORD_ONLY": "{}=", "VAR_POSITIONAL": "*{}", "VAR_KEYWORD": "**{}"}
    spelt = [forms.get(parameter.kind.name, "{}").format(parameter.name) for parameter in real]
    if count := sum(parameter.kind is parameter.POSITIONAL_ONLY for parameter in real):
        spelt.insert(count, "/")
    written = re.findall(r"[^ ,]+", CALLS[name])
    # The order matters only to those that are given by position.
    assert sorted(written, key=lambda word: word * word.endswith("=")) == sorted(
        spelt, key=lambda word: word * word.endswith("=")
    )
