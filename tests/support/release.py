"""What a release promises its users, and the ways in which a later version breaks that promise.

`python -m tests.support.release` (`make release`) records the present version in tests/data/releases.
"""

import importlib
import inspect
import json
import math
import pkgutil
from pathlib import Path

import typer
from pydantic import BaseModel

import pricing
from app.cli import main
from app.service import create_app
from app.settings import ServiceSettings
from pricing.version import VERSION

FOLDER = Path(__file__).parents[1] / "data/releases"

# Every request or result class in these modules, and in the modules inside them, is promised.
_MODULES = [
    "pricing.baskets.request",
    "pricing.contracts",
    "pricing.curves",
    "pricing.implied",
    "pricing.ladder",
    "pricing.market",
    "pricing.models",
    "pricing.request",
    "pricing.result",
]
# So are these, and the exports of `pricing`.
_NAMES = [
    "app.service:create_app",
    "app.settings:ServiceSettings",
    "pricing.baskets.pricer:price_basket",
    "pricing.budget:Limits",
    "pricing.comparison:compare",
    "pricing.errors:Fault",
    "pricing.errors:PricingError",
    "pricing.implied:implied_volatility",
    "pricing.ladder:price_ladder",
    "pricing.pricer:price",
    "pricing.request:validate",
]
_PROSE = ("description", "examples", "summary", "title")
_LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minItems", "minLength")
_UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxItems", "maxLength")


def _classes_in(name):
    """The public schema classes that a module defines, or that a package and its modules do."""
    module = importlib.import_module(name)
    for key, value in vars(module).items():
        is_schema = inspect.isclass(value) and issubclass(value, BaseModel)
        if is_schema and value.__module__.startswith(name) and not key.startswith("_"):
            yield f"{name}:{key}"
    for inner in pkgutil.iter_modules(getattr(module, "__path__", [])):
        yield from _classes_in(f"{name}.{inner.name}")


def _parameters(value):
    """For each parameter of a class or function, its position and its default, if it has them."""
    found = {}
    for position, parameter in enumerate(inspect.signature(value).parameters.values()):
        is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if is_variadic or parameter.name.startswith("_"):
            continue
        facts = found[parameter.name] = {}
        if parameter.kind != parameter.KEYWORD_ONLY:
            facts["position"] = position
        if parameter.default is not parameter.empty:
            facts["default"] = repr(parameter.default)
    return found


def _python(names):
    """The parameters of each of these names that can be imported."""
    found = {}
    for name in sorted(names):
        try:
            value = pkgutil.resolve_name(name)
        except (ImportError, AttributeError):
            continue
        found[name] = _parameters(value) if callable(value) else {}
    return found


def _flags(command):
    """Each spelling of each of a command's flags, and its arguments, as parameters."""
    found = {}
    for parameter in command.params:
        facts = {} if parameter.required else {"default": repr(parameter.default)}
        if parameter.envvar:
            facts["variable"] = parameter.envvar
        for choice in getattr(parameter.type, "choices", ()):
            facts[f"choice {choice}"] = True
        found |= dict.fromkeys(parameter.opts, facts)
    return found


def _without_prose(value, holds_fields=False):
    """A schema without its words. A field may itself be called `title`."""
    if isinstance(value, list):
        return [_without_prose(item) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: _without_prose(item, holds_fields=key == "properties")
        for key, item in value.items()
        if holds_fields or key not in _PROSE
    }


def snapshot(also=()):
    """The present version's promise. `also` has more Python names to look for."""
    names = {*also, *_NAMES, *(f"pricing:{name}" for name in pricing.__all__)}
    names.update(name for module in _MODULES for name in _classes_in(module))
    commands = typer.main.get_command(main).commands
    settings = _without_prose(ServiceSettings.model_json_schema())
    prefix = ServiceSettings.model_config["env_prefix"]
    settings["properties"] = {
        prefix + name.upper(): rules for name, rules in settings["properties"].items()
    }
    return {
        "openapi": _without_prose(create_app().openapi()),
        "python": _python(names),
        "commands": {name: _flags(command) for name, command in commands.items()},
        "settings": settings,
    }


def _call_breaks(old, new):
    """What would fail, or mean something else, in a call to one of the old functions or commands."""
    for name, parameters in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        for parameter, facts in parameters.items():
            if parameter not in new[name]:
                yield f"{name}: {parameter} is gone"
                continue
            for fact, value in facts.items():
                if new[name][parameter].get(fact) != value:
                    yield f"{name}: the {fact} of {parameter} has changed"
        for parameter, facts in new[name].items():
            if parameter not in parameters and "default" not in facts:
                yield f"{name}: {parameter} is new and required"


def _choices(rules):
    """The members of a union, by type or schema name. Rules that name neither take any value."""
    members = rules.get("anyOf") or rules.get("oneOf")
    if members:
        return {kind: each for member in members for kind, each in _choices(member).items()}
    kinds = rules.get("$ref") or rules.get("type", "any")
    return dict.fromkeys(kinds if isinstance(kinds, list) else [kinds], rules)


def _values(rules):
    return [rules["const"]] if "const" in rules else rules.get("enum")


def _narrowings(old, new):
    """The rules on one value that refuse what was once taken."""
    for bound in _LOWER_BOUNDS:
        if new.get(bound, -math.inf) > old.get(bound, -math.inf):
            yield bound
    for bound in _UPPER_BOUNDS:
        if new.get(bound, math.inf) < old.get(bound, math.inf):
            yield bound
    for rule in ("pattern", "multipleOf", "uniqueItems", "additionalProperties", "format"):
        if new.get(rule) not in (None, old.get(rule), "int64"):  # int64 is only a hint of width
            yield rule
    if _values(new) and not _values(old):
        yield "enum"


class _Schemas:
    """Compares old schemas with new ones, for values that the user sends or else receives."""

    def __init__(self, old, new, sent):
        self._old = old
        self._new = new
        self._sent = sent

    def breaks(self, where, old, new):
        if "default" in old and old["default"] != new.get("default"):
            yield f"{where}: the default has changed"
        before = _choices(old)
        after = _choices(new)
        for kind, rules in before.items():
            if kind in after:
                yield from self._member_breaks(where, rules, after[kind])
            elif not (self._sent and "any" in after):
                yield f"{where}: {kind} is gone"
        if not self._sent and "null" in after.keys() - before.keys():
            yield f"{where}: may be null"

    def _member_breaks(self, where, old, new):
        if "$ref" in old:
            name = old["$ref"].rpartition("/")[2]
            if name in self._new:
                yield from self.breaks(name, self._old[name], self._new[name])
            return
        for value in _values(old) or ():
            if _values(new) and value not in _values(new):
                yield f"{where}: {value} is gone"
        if "items" in old:
            yield from self.breaks(f"{where}[]", old["items"], new.get("items", {}))
        for field, rules in old.get("properties", {}).items():
            if field in new.get("properties", {}):
                yield from self.breaks(f"{where}.{field}", rules, new["properties"][field])
            else:
                yield f"{where}.{field} is gone"
        was_required = set(old.get("required", ()))
        is_required = set(new.get("required", ()))
        if self._sent:
            yield from (f"{where}: {rule} is narrower" for rule in _narrowings(old, new))
            yield from (f"{where}.{field} is required" for field in is_required - was_required)
        else:
            yield from (f"{where}.{field} may be absent" for field in was_required - is_required)


def _parameter_schema(operation):
    """An operation's parameters as the fields of one object."""
    named = {f"{each['in']} {each['name']}": each for each in operation.get("parameters", ())}
    return {
        "properties": {name: each["schema"] for name, each in named.items()},
        "required": [name for name, each in named.items() if each.get("required")],
    }


def _body_breaks(schemas, where, old, new):
    for media_type, content in old.get("content", {}).items():
        if media_type in new.get("content", {}):
            present = new["content"][media_type]
            yield from schemas.breaks(where, content["schema"], present["schema"])
        else:
            yield f"{where}: {media_type} is gone"


def _openapi_breaks(old, new):
    named = old["components"]["schemas"], new["components"]["schemas"]
    yield from (f"the schema {name} is gone" for name in named[0].keys() - named[1].keys())
    requests = _Schemas(*named, sent=True)
    replies = _Schemas(*named, sent=False)
    for path, operations in old["paths"].items():
        for method, before in operations.items():
            route = f"{method.upper()} {path}"
            after = new["paths"].get(path, {}).get(method)
            if after is None:
                yield f"{route} is gone"
                continue
            if before["operationId"] != after["operationId"]:
                yield f"{route}: the operationId has changed"
            yield from requests.breaks(route, _parameter_schema(before), _parameter_schema(after))
            body = after.get("requestBody", {})
            if body.get("required") and "requestBody" not in before:
                yield f"{route}: a body is required"
            yield from _body_breaks(requests, route, before.get("requestBody", {}), body)
            for status, reply in before["responses"].items():
                present = after["responses"].get(status, {})
                yield from _body_breaks(replies, f"{route} {status}", reply, present)


def breaks(old, new):
    """Each way in which the new snapshot fails a user of the old one."""
    found = {
        *_openapi_breaks(old["openapi"], new["openapi"]),
        *_call_breaks(old["python"], new["python"]),
        *_call_breaks(old["commands"], new["commands"]),
        *_Schemas({}, {}, sent=True).breaks("settings", old["settings"], new["settings"]),
    }
    return sorted(found)


if __name__ == "__main__":
    record = json.dumps(snapshot(), separators=(",", ":"))
    path = FOLDER / f"{VERSION}.json"
    if path.exists():
        raise SystemExit(f"{VERSION} is recorded already; raise pricing.version.VERSION first.")
    path.write_text(record + "\n")
