"""The early-exercise premium of American options, and the dividends that it depends on."""
