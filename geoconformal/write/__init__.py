"""Writing results and their styles. All the files of a result appear together, or none."""
