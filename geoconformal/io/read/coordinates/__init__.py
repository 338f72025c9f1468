"""Finding where a table's rows lie, from what its headings and cells say."""
