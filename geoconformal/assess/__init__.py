"""Testing intervals on values that did not set them: hold-out schemes, scores and the verdict."""
