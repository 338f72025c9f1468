"""Steps from one `Table` to the next: split, join, reshape and select."""
