"""The methods that turn kriging into intervals. They see only arrays."""
