"""The public names, the members of the public classes, and their signatures, as JSON data."""

import dataclasses
import importlib
import inspect

from compatibility.pinned import SHORT_CODE
from feclink import channels, fec, meters, modem, runtime

PACKAGES = "analysis", "channels", "cli", "fec", "meters", "modem", "runtime", "testbed"
MODULES = "feclink", *(f"feclink.{name}" for name in PACKAGES)
REQUIRED = "(required)"
LATER_INSTANCES = {
    "f901229": {
        "zipper code": lambda: fec.code_of("staircase:64,51"),
        "line": lambda: fec.OfecLine("qpsk"),
        "decoder block": lambda: fec.DecoderBlock(fec.code_of(SHORT_CODE), "chase", test_bits=3),
        "pulse": lambda: modem.Pulse(2.5),
        "echoes": lambda: channels.Echoes(0.2),
        "impairments": lambda: channels.Impairments(linewidth=1e-6),
        "fading": lambda: channels.RayleighFading(seed=3),
        "noise": lambda: channels.AwgnChannel(esn0_db=9),
    }
}


def describe_default(value):
    if value is inspect.Parameter.empty:
        return REQUIRED
    if isinstance(value, runtime.Port):
        return repr([value.kind, value.shape, value.dtype])
    if isinstance(value, int | float) and not isinstance(value, bool):
        return repr(float(value))
    return repr(value)


def parameters_of(function):
    """[name, kind, default] for each parameter, or None where Python itself supplies the function."""
    if inspect.isclass(function):
        function = function.__init__
    if not (inspect.isfunction(function) or inspect.ismethod(function)):
        return None
    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, describe_default(p.default)] for p in parameters if p.name != "self"]


def members_of(cls):
    names = {name for name in dir(cls) if not name.startswith("_")}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    if callable(vars(cls).get("__call__")):
        names.add("__call__")
    builtin = {name for base in cls.__mro__ if base.__module__ == "builtins" for name in dir(base)}
    return {name: parameters_of(getattr(cls, name, None)) for name in sorted(names - builtin)}


def public_names(module_name):
    module = importlib.import_module(module_name)
    return {name: getattr(module, name) for name in module.__all__}


def describe(module_name):
    found = {}
    for name, value in public_names(module_name).items():
        found[name] = {"parameters": parameters_of(value)}
        if inspect.isclass(value):
            found[name]["members"] = members_of(value)
            found[name]["bases"] = [base.__name__ for base in value.__mro__[1:] if is_public(base)]
    return found


def is_public(cls):
    if cls.__module__ == "builtins":
        return True
    return any(cls is value for module in MODULES for value in public_names(module).values())


def instances(release):
    """Objects whose attributes are set when they are made, so that their classes do not show them."""
    component = fec.BchCode(*SHORT_CODE)
    code, qam = fec.ProductCode(component), modem.Constellation("16qam")
    made = [component, code, qam, fec.GaloisField(6), fec.Decoder(code), fec.ProductDecoder(code)]
    made += [fec.ProductEncoder(code), modem.QamMapper(qam), modem.LlrDemapper(qam), modem.Interleaver()]
    made += [meters.BitSource(45), meters.BerSink(), meters.Throttle(1e6)]
    made += [make() for make in release.all_recipes(LATER_INSTANCES).values()]
    return {type(each).__name__: each for each in made}


def attributes_of(instance):
    """The values of plain attributes, and None for the others."""
    public = {name: value for name, value in vars(instance).items() if not name.startswith("_")}
    return {name: value if isinstance(value, str | int | float) else None for name, value in public.items()}
