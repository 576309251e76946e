"""For tests of how a log is read, whatever it then contradicts."""

import re

import pytest

import reusable_bench as rb
import reusable_env as ru


def causes(error):
    return re.findall(r"give --accept ([\w-]+)\.", str(error))


def anyway(*given, **options):
    """The fit, after one more call with the causes that a stop names."""
    try:
        return rb.fit(*given, **options)
    except ru.InputError as error:
        if not causes(error):
            raise
        return rb.fit(*given, **options, accept=causes(error))


def stop(*given, **options):
    with pytest.raises(ru.InputError) as raised:
        rb.fit(*given, **options)
    return str(raised.value)
