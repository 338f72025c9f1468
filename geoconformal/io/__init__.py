"""Reading users' data and writing results."""
