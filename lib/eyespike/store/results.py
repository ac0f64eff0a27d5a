"""The format of stored results."""

import json
from pathlib import Path
from typing import Any

#: Of ``summary.json`` and the tables. Added columns and keys leave it as it is; anything else needs a migration.
FORMAT_VERSION = 1


def read_json(path: Path) -> dict[str, Any]:
    """A file of ours, or nothing if it is absent or damaged."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
