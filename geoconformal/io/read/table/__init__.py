"""A table as plain columns: finding them, and reading their numbers and dates."""
