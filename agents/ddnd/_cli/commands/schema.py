"""`ddnd schema`: the scenario format, for editors."""

import json

from ddnd._cli.output.streams import write_output


def schema() -> None:
    """Print the JSON Schema of a scenario file."""
    from ddnd._files.schema import json_schema

    write_output(json.dumps(json_schema(), indent=2) + "\n", None, force=False)
