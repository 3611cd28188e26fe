"""Every public name of each release is there, and takes the calls that it took then."""

import ast
import importlib
import inspect

import pytest
from compatibility import interface
from compatibility.releases import for_each_release
from feclink import fec

POSITIONAL = "POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"
VARIADIC = "VAR_POSITIONAL", "VAR_KEYWORD"


def is_same_default(old, new):
    if old in (interface.REQUIRED, interface.describe_default(new)):
        return True
    try:
        return new == ast.literal_eval(old)
    except (ValueError, SyntaxError):
        return False


def assert_takes_old_calls(old, function, where):
    if old is None:
        return
    function = function.__init__ if inspect.isclass(function) else function
    new = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    by_name = {each.name: each for each in new}
    for position, (name, kind, default) in enumerate(old):
        if kind in VARIADIC:
            assert kind in [each.kind.name for each in new], f"{where} has lost *{name}"
            continue
        assert name in by_name, f"{where} has lost {name}"
        parameter = by_name.pop(name)
        assert parameter.kind.name in (kind, "POSITIONAL_OR_KEYWORD"), f"{where} takes {name} in another way"
        assert kind not in POSITIONAL or new.index(parameter) == position, f"{where} has moved {name}"
        assert is_same_default(default, parameter.default), f"{where} has another default for {name}"
    for added in by_name.values():
        is_optional = added.default is not added.empty or added.kind.name in VARIADIC
        assert is_optional, f"{where} now requires {added.name}"


@for_each_release
@pytest.mark.parametrize("module_name", interface.MODULES)
def test_public_names_and_signatures(release, module_name):
    module = importlib.import_module(module_name)
    for name, old in release.pinned("interface")["modules"][module_name].items():
        assert name in module.__all__
        value = getattr(module, name)
        assert_takes_old_calls(old["parameters"], value, name)
        if "members" not in old:
            continue
        assert set(old["bases"]) <= {base.__name__ for base in value.__mro__}, name
        assert not set(old["members"]) - set(interface.members_of(value)), name
        for member, parameters in old["members"].items():
            assert_takes_old_calls(parameters, getattr(value, member, None), f"{name}.{member}")


@for_each_release
def test_attributes_of_instances(release):
    instances = interface.instances(release)
    for class_name, attributes in release.pinned("interface")["attributes"].items():
        for name, old in attributes.items():
            new = getattr(instances[class_name], name)
            assert old is None or new == old, f"{class_name}.{name}"


@for_each_release
def test_decoder_names(release):
    assert not [name for name in release.pinned("interface")["decoders"] if name not in fec.DECODERS]


@pytest.mark.parametrize(
    "changed",
    [
        lambda a: None,
        lambda b=1, a=None: None,
        lambda a, b=2: None,
        lambda a, b: None,
        lambda a, *, b=1: None,
        lambda a, b=1, *, c: None,
    ],
)
def test_a_broken_signature_is_noticed(changed):
    old = interface.parameters_of(lambda a, b=1: None)
    assert_takes_old_calls(old, lambda a=0, b=1, c=2, *, d=3: None, "a wider function")
    with pytest.raises(AssertionError):
        assert_takes_old_calls(old, changed, "a changed function")
