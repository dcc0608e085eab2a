"""`python -m runs.schemas` writes the JSON Schemas in docs/schemas from the problem's types."""

import json
from pathlib import Path
from typing import Any

from tfm_sppy import Instance, Result

FOLDER = Path(__file__).parent.parent / "docs" / "schemas"


def schemas() -> dict[str, dict[str, Any]]:
    """Each schema by its file's name."""
    found = {}
    for record in (Instance, Result):
        schema = record.model_json_schema()
        # In Python these have defaults. In a file they must be there.
        schema["required"] = ["format", "version", *schema["required"]]
        for definition in schema["$defs"].values():
            if "kind" in definition.get("properties", {}):
                definition["required"].insert(0, "kind")
        name = f"{record.model_fields['format'].default}-1.json"
        found[name] = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema
    return found


if __name__ == "__main__":
    for name, schema in schemas().items():
        (FOLDER / name).write_text(json.dumps(schema, indent=1) + "\n")
