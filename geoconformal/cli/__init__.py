"""The command line: arguments in, notices out."""
