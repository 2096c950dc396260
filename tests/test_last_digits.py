import pytest

from tests.last_digits import agree


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("12 quotes: 0.0305, +5% and 1,204", True),
        ("12 quotes: 0.0306, +4% and 1,203", True),
        ("13 quotes: 0.0305, +5% and 1,204", False),
        ("12 quotes: 0.0307, +5% and 1,204", False),
        ("12 quotes: 0.0305, -5% and 1,204", False),
        ("12 quotes: 0.0305, +5 and 1,204", False),
        ("12 quotes: 0.0305, +5% or 1,204", False),
        ("12 quotes: 0.0305, +5% and ", False),
    ],
)
def test_only_a_last_digit_may_differ(text, same):
    assert agree(text, "12 quotes: 0.0305, +5% and 1,204") == same
