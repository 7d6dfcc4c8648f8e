"""Makes the JSON Schema of a scenario, from the same models that check one."""

import json
from typing import Any

from pydantic.json_schema import models_json_schema

from motebed.nodes.registry import ROLE_MODULES, find_role
from motebed.scenario.model import Placement, Scenario
from motebed.settings import Settings

Schema = dict[str, Any]
_PARAMETER = {"$ref": "#/$defs/Parameter"}


def scenario_schema() -> Schema:
    roles = {name: find_role(name) for name in ROLE_MODULES}
    models: list[type[Settings]] = [Scenario, Placement, *(role.settings for role in roles.values())]
    references, generated = models_json_schema([(model, "validation") for model in models])
    definitions: dict[str, Schema] = generated["$defs"]
    scenario, placement = definitions.pop("Scenario"), definitions.pop("Placement")

    # A role's model is defined under the role's name, unless a setting holds that model too.
    in_use = json.dumps(definitions)
    own_models = {}
    for model in dict.fromkeys(role.settings for role in roles.values()):
        reference = references[model, "validation"]["$ref"]
        key = reference.rpartition("/")[2]
        own_models[model] = definitions[key] if json.dumps(reference) in in_use else definitions.pop(key)

    cases = []
    for name, role in roles.items():
        own = own_models[role.settings]
        definitions[name] = own | {
            "title": name,
            "description": role.summary,
            "properties": placement["properties"] | own["properties"],
        }
        cases.append(
            {
                "if": {"properties": {"role": {"const": name}}, "required": ["role"]},
                "then": {"$ref": f"#/$defs/{name}"},
            }
        )
    definitions["Node"] = {
        "type": ["object", "null"],
        "properties": {"role": {"enum": list(roles)}},
        "allOf": cases,
    }
    scenario["properties"]["nodes"]["additionalProperties"] = {"$ref": "#/$defs/Node"}
    for key in ("topology", "controller"):
        scenario["properties"][key]["anyOf"].append({"type": "string"})

    # What another scenario or a Compose file supplies need not be given again.
    scenario |= {"if": {"not": {"required": ["extends"]}}, "then": {"required": scenario.pop("required")}}
    scenario["then"] = {
        "if": {"required": ["compose"]},
        "then": {"required": [key for key in scenario["then"]["required"] if key != "nodes"]},
        "else": scenario["then"]
        | {"properties": {"nodes": {"additionalProperties": {"required": ["role"]}}}},
    }
    for definition in (scenario, *definitions.values()):
        _allow_parameters(definition)
    definitions["Parameter"] = {"type": "string", "pattern": r"^\$", "description": "$name or $(sum)unit"}
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "motebed scenario"}
    return header | scenario | header | {"$defs": definitions}


def _allow_parameters(schema: Schema) -> None:
    """Changes a schema in place, so that any value within it may be a parameter instead."""
    for key, inner in schema.get("properties", {}).items():
        schema["properties"][key] = _or_parameter(inner)
    if "items" in schema:
        schema["items"] = _or_parameter(schema["items"])
    if "prefixItems" in schema:
        schema["prefixItems"] = [_or_parameter(inner) for inner in schema["prefixItems"]]
    for alternative in schema.get("anyOf", []):
        _allow_parameters(alternative)


def _or_parameter(schema: Schema) -> Schema:
    if _PARAMETER in schema.get("anyOf", []):
        return schema
    _allow_parameters(schema)
    notes = {key: schema[key] for key in ("description", "default") if key in schema}
    rules = {key: value for key, value in schema.items() if key not in (*notes, "title")}
    return notes | {"anyOf": [rules, _PARAMETER]}
