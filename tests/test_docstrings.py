import doctest
import inspect
import re

import public_api
import pytest

CALLABLES = public_api.callables()
# The stand-in for implicit's class is documented as a whole, by its differences from the original.
FUNCTIONS = {
    name: function
    for name, function in CALLABLES.items()
    if inspect.isroutine(function) and ".compat." not in name
}


def section(docstring, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n---|\Z)", docstring, re.MULTILINE | re.DOTALL)
    return found and found[1]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_call_is_documented_in_full(name):
    docstring, signature = inspect.getdoc(FUNCTIONS[name]), inspect.signature(FUNCTIONS[name])
    # Groups of further parameters have titles of their own, and come before the result.
    groups = re.sub(r"^(?!Parameters|Returns|Raises|Examples).+\n-+\n", "", docstring, flags=re.M)
    headings = re.findall(r"^\S[^:\n]*", section(groups, "Parameters") or "", re.MULTILINE)
    documented = set(re.findall(r"\w+", " ".join(headings)))
    assert documented == signature.parameters.keys() - {"self"}
    assert section(docstring, "Returns") or signature.return_annotation is None
    is_to_override = name.startswith("coreals.backends.Backend.")  # the guide shows a whole one
    assert section(docstring, "Examples") or is_to_override


def marked(name):
    needs_jax = re.search("(?i)diagnos|crosscheck", name)
    return pytest.param(name, marks=[pytest.mark.jax] if needs_jax else [])


@pytest.mark.parametrize("name", [marked(name) for name in CALLABLES])
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    docstring = inspect.getdoc(CALLABLES[name])
    assert docstring
    examples = doctest.DocTestParser().get_doctest(docstring, {}, name, None, None)
    assert doctest.DocTestRunner().run(examples).failed == 0
