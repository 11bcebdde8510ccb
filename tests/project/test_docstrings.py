"""Every public docstring is complete, and its example runs."""

import dataclasses
import doctest
import inspect
import pydoc
import re

import matplotlib.pyplot as plt
import pytest
from public import documented

PUBLIC = documented()


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch, in_process):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    plt.close("all")
    assert outcome.attempted > 1 and outcome.failed == 0


@pytest.mark.parametrize("name", [name for name in PUBLIC if "Warning" not in name])
def test_the_signature_has_real_types(name):
    item = PUBLIC[name]
    hints = inspect.get_annotations(item.__init__ if inspect.isclass(item) else item)
    public = {key: hint for key, hint in hints.items() if not key.startswith("_")}
    assert [key for key, hint in public.items() if str(hint) in ("typing.Any", "Any")] == []
    if inspect.isroutine(item):
        assert ("Returns:" in item.__doc__) == (str(hints["return"]) != "None")


@pytest.mark.parametrize("name", PUBLIC)
def test_help_opens_with_a_signature_that_fits_a_screen(name):
    text = pydoc.render_doc(PUBLIC[name], renderer=pydoc.plaintext)
    assert max(map(len, text.splitlines())) < 14 * 80


@pytest.mark.parametrize(
    "name", [name for name in PUBLIC if dataclasses.is_dataclass(PUBLIC[name])]
)
def test_every_attribute_is_described(name):
    owner = PUBLIC[name]
    members = {field.name for field in dataclasses.fields(owner)}
    members |= {member for member in dir(owner) if f"{name}.{member}" not in PUBLIC}
    described = set(
        re.findall(r"^ {8}(\w+)(?: \(.*?\))?: ", owner.__doc__.split("Raises:")[0], re.M)
    )
    assert {member for member in members if not member.startswith("_")} == described
