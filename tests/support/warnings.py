"""The warnings that a call gives about its input."""

import warnings

from ddnd._model.errors import InputWarning


def warnings_of(function, *arguments, **keys):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **keys)
    return [str(warning.message) for warning in caught if warning.category is InputWarning]
