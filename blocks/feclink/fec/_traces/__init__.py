"""What a decoder holds after each of its steps, for test vectors."""
