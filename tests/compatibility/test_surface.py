"""A program written against a release keeps working."""

from pathlib import Path

import pytest

from solarcurve import cli
from tests.compatibility.surface import describe


@pytest.mark.slow
def test_every_released_name_argument_flag_and_key_is_still_there():
    present = set(describe(cli))
    listings = list(Path(__file__).parent.glob("format-*/surface.txt"))
    released = {line for listing in listings for line in listing.read_text(encoding="utf-8").splitlines()}
    assert len(released) > 2000
    assert sorted(released - present) == []
