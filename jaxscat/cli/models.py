"""The model that the options describe."""

import inspect
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import jaxscat
from jaxscat.cli.own_model import file_of, own_model
from jaxscat.core.inputs import model_and_channel
from jaxscat.core.joint import Joint
from jaxscat.core.model import Model
from jaxscat.core.parameter_files import StoredModel, load_parameters
from jaxscat.core.wording import choose_from, nearest
from jaxscat.readers.stored_tables import SUFFIXES

_FACTORIES: list[Callable[..., Model]] = [
    jaxscat.nucleon_exchange,
    jaxscat.meson_exchange,
    jaxscat.coupled_meson_exchange,
    jaxscat.covariant_nucleon_exchange,
    jaxscat.photoproduction,
    jaxscat.bonn_b,
    jaxscat.chiral,
    jaxscat.argonne_v18,
    jaxscat.koning_delaroche,
    jaxscat.malfliet_tjon,
    jaxscat.yukawa,
    jaxscat.yamaguchi,
    jaxscat.scalar_ladder,
]
MODELS = {factory.__name__: factory for factory in _FACTORIES}
_INSTANTANEOUS = {
    "instantaneous_ladder": "scalar_ladder",
    "instantaneous_nucleon_exchange": "covariant_nucleon_exchange",
}
_OF_TERMS = ("meson_exchange", "coupled_meson_exchange")
# The arguments that are not numbers, with their types.
_OPTIONS = {
    "propagator": str,
    "order": str,
    "projectile": str,
    "terms": str,
    "relativistic": bool,
    "coulomb": bool,
    "electromagnetic": bool,
    "separate_couplings": bool,
    "physical_masses": bool,
    "instantaneous": bool,
}


def chosen_model(options: Namespace) -> Model:
    """The model of `--model` or `--parameters`, with the changes of `--set`."""
    changes = dict(options.set)
    for name, value in changes.items():
        if isinstance(value, str | bool) and not isinstance(value, _OPTIONS.get(name, ())):
            meant = nearest(name, _OPTIONS.keys() - {name})
            advice = (
                f"did you mean {meant!r}?" if meant else "give a number, unless this is an option"
            )
            raise ValueError(f"--set {name}={value}: {advice}")
    if options.parameters is None:
        return _built(options.model or next(iter(MODELS)), changes)
    stored = load_parameters(options.parameters)
    inner = f":{stored.options.get('model')}" * (stored.name == "femtoscopy")
    model = _built(options.model or stored.name + inner, _arguments(stored), partly=True)
    return model.load(options.parameters).with_parameters(changes)


def single_model(options: Namespace) -> Model:
    """Of a joint model, that of `--channel`. The options then hold its own name for the channel."""
    model = chosen_model(options)
    if isinstance(model, Joint):
        model, options.channel = model_and_channel(model, options.channel)
    return model


def _built(name: str, settings: dict[str, Any], partly: bool = False) -> Model:
    """The function of this name gets the settings that it names; the rest are parameters."""
    if name.startswith("femtoscopy:"):
        return _with_source(name.removeprefix("femtoscopy:"), settings, partly)
    if path := file_of(name):
        return _changed(own_model(name, path), {} if partly else settings)
    if name.lower().endswith(SUFFIXES):
        rest = dict(settings)
        model = jaxscat.matrix_potential(name, electromagnetic=rest.pop("electromagnetic", False))
        return _changed(model, {} if partly else rest)
    if name in _INSTANTANEOUS:
        name, settings = _INSTANTANEOUS[name], settings | {"instantaneous": True}
    name, _, hadronic = name.partition(":")
    if name not in MODELS or (hadronic and name != "photoproduction"):
        raise ValueError(
            f"unknown model {name!r}: {choose_from(name, MODELS)}, "
            "or name one in a file of your own, as in --model well.py:model"
        )
    signature = inspect.signature(MODELS[name]).parameters
    named = {key: p for key, p in signature.items() if p.kind != p.VAR_KEYWORD}
    arguments = {key: value for key, value in settings.items() if key in named}
    for key, value in arguments.items():
        is_list = isinstance(value, list) and name != "yukawa" and key not in ("terms", "charges")
        if is_list or (value is None and named[key].default is not None):
            raise ValueError(f"--set {key}={value}: give one number")
    if name == "photoproduction":
        arguments["hadronic_model"] = _built(hadronic or "meson_exchange", {})
        if isinstance(arguments.get("terms"), str):
            arguments["terms"] = arguments["terms"].split(",")
    if name in _OF_TERMS:  # --set roper=none drops a term.
        arguments |= {k: v for k, v in settings.items() if v is None and "." not in k}
    if missing := [
        key for key, p in named.items() if p.default is p.empty and key not in arguments
    ]:
        raise ValueError(f"{name} needs " + " ".join(f"--set {key}=..." for key in missing))
    rest = {} if partly else {key: value for key, value in settings.items() if key not in arguments}
    return _changed(MODELS[name](**arguments), rest)


def _with_source(name: str, settings: dict[str, Any], partly: bool) -> Model:
    """The force of this name with a Gaussian source."""
    if "radius" not in settings:
        raise ValueError("femtoscopy needs --set radius=..., in fm")
    own = ("radius", "share", "normalisation", "weights", "max_l", "symmetry")
    of_source = {key: value for key, value in settings.items() if key.split(".")[0] in own}
    of_force = {k.removeprefix("force."): v for k, v in settings.items() if k not in of_source}
    whole = {key: of_source.pop(key) for key in own[-2:] if key in of_source}
    whole = {key: int(x) if isinstance(x, float) and x % 1 == 0 else x for key, x in whole.items()}
    model = jaxscat.femtoscopy(_built(name, of_force, partly), 1.0, **whole)
    return _changed(model, {} if partly else of_source)


def _changed(model: Model, parameters: dict[str, Any]) -> Model:
    for key, value in parameters.items():
        if isinstance(value, list) or (value is None and model.parameters().get(key) is not None):
            raise ValueError(f"--set {key}={value}: give one number")
    return model.with_parameters(parameters)


def _arguments(stored: StoredModel) -> dict[str, Any]:
    """What the model's function needs to give a model that can load the file."""
    arguments = stored.options | stored.parameters
    for key, value in stored.parameters.items():
        sequence, _, index = key.partition(".")
        if index.isdecimal():
            arguments.setdefault(sequence, []).append(value)
    if stored.name in _OF_TERMS and "terms" in stored.options:
        usual = vars(MODELS[stored.name]())["terms"]
        arguments |= dict.fromkeys(usual.keys() - stored.options["terms"])
    return arguments
