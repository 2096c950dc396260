import pytest

from rmot_lib.cli.flags import as_flags


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("Pass `rate=` or `min_days=0`.", "Pass --rate or --min-days 0."),
        ('`exercise="futures"`', "--exercise futures"),
        ('`columns={"bid": NAME, "ask": "Offer px"}`', "--column bid=NAME --column ask=Offer px"),
        ("`day_first=True` or `day_first=False`", "--day-first or --month-first"),
        ("`rmot quotes` and `ulimit -v`", "`rmot quotes` and `ulimit -v`"),
    ],
)
def test_a_command_shows_flags_for_the_librarys_arguments(message, shown):
    assert as_flags(message) == shown
