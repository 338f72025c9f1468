"""The page for a client, with the files that go beside it."""
