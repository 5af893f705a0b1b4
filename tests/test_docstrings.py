"""`help()` on every public call."""

import doctest
import inspect
import pydoc
import re

import pytest

import cardiorec
from cardiorec.analysis import Results


def public_calls(module):
    for thing in (getattr(module, name) for name in module.__all__):
        if inspect.ismodule(thing):
            yield from public_calls(thing)
        else:
            yield thing
            yield from methods(thing) if inspect.isclass(thing) else ()


def methods(kind):
    return [one for name, one in vars(kind).items() if name[0] != "_" and inspect.isfunction(one)]


CALLS = [*public_calls(cardiorec), *methods(Results)]
every_call = pytest.mark.parametrize("call", CALLS, ids=lambda call: f"{call.__module__}.{call.__qualname__}")


@every_call
def test_help_names_each_parameter_and_the_result_in_short_words(call):
    text = inspect.getdoc(call)
    if not (inspect.isclass(call) and issubclass(call, Exception)):
        described = ", ".join(re.findall(r"^(\w+(?:, \w+)*) :", text, re.MULTILINE)).split(", ")
        names = {name for name in inspect.signature(call).parameters if name != "self" and name[0] != "_"}
        assert names <= set(described)
    assert inspect.isclass(call) or "Returns\n-------" in text
    assert "_SupportsArray" not in pydoc.render_doc(call)


@every_call
def test_the_example_runs(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(call), {}, call.__qualname__, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert attempted and not failed
