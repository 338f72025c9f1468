"""What a value can be: transformed, limited, zero, whole, undetected, or a class."""
