"""The pages, with their templates and their words."""
