"""`python -m geoconformal`, for when the command is not on the PATH."""

from geoconformal.cli.commands import run

if __name__ == "__main__":
    run()
