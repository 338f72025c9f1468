"""Testing intervals on values that did not set them: folds, scores and the verdict."""
