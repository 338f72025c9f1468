"""`python -m geoconformal`, for when the command is not on the PATH."""

from geoconformal.cli.commands import main

if __name__ == "__main__":
    main(prog_name="geoconformal")
