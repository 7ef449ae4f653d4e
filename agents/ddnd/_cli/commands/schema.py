"""`ddnd schema`: prints the scenario format as JSON Schema."""

import json

from ddnd._cli.output.streams import write_output


def schema() -> None:
    """Print the JSON Schema of a scenario file, with which an editor can check and complete one."""
    from ddnd._files.schema import json_schema

    write_output(json.dumps(json_schema(), indent=2) + "\n", None, force=False)
