"""Write the JSON Schemas in docs/schemas from the problem's types: `python -m runs.schemas`."""

import json
from pathlib import Path
from typing import Any, get_args

from tfm_sppy import Instance, Result
from tfm_sppy.problem.instance import VERSION_3_KEYS
from tfm_sppy.problem.size_limits import MAX_FLIGHTS, MAX_NETWORK_FLIGHTS

FOLDER = Path(__file__).parent.parent / "docs" / "schemas"

_NETWORKS_ONLY = {
    "Instance": ["capacity", "outlines"],
    "Flight": ["crossings", "reroutes", "origin", "destination"],
    "Result": ["recourse"],
    "FlightPlan": ["route"],
}
"""For each type, the keys that version 1 lacks."""


def schemas() -> dict[str, dict[str, Any]]:
    """Return the schema of each version of each format, by its file's name."""
    return {
        f"{record.model_fields['format'].default}-{version}.json": _schema(record, version)
        for record in (Instance, Result)
        for version in get_args(record.model_fields["version"].annotation)
    }


def _schema(record: type[Instance | Result], version: int) -> dict[str, Any]:
    """Return pydantic's schema of a type, cut down to what one version of its format allows."""
    schema = record.model_json_schema()
    definitions = schema["$defs"]
    # In Python these have defaults. In a file they must be there.
    schema["required"] = ["format", "version", *schema["required"]]
    schema["properties"]["version"] = {"const": version}
    for definition in (schema, *definitions.values()):
        if "kind" in definition.get("properties", {}):
            definition["required"].insert(0, "kind")
        for key in _NETWORKS_ONLY.get(definition["title"], ()) if version == 1 else ():
            del definition["properties"][key]
    if record is Instance:
        schema["properties"]["flights"]["maxItems"] = (
            MAX_FLIGHTS if version == 1 else MAX_NETWORK_FLIGHTS
        )
        member = definitions["Member"]["properties"]
        if version < 3:
            member["capacity"] = member["capacity"]["oneOf"][version - 1]
            for key in VERSION_3_KEYS:
                del schema["properties"][key]
    while unused := [name for name in definitions if f'/{name}"' not in json.dumps(schema)]:
        del definitions[unused[0]]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema


if __name__ == "__main__":
    for name, schema in schemas().items():
        (FOLDER / name).write_text(json.dumps(schema, indent=1) + "\n")
