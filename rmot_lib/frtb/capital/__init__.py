"""The charge for a book's non-modellable risk factors."""
