"""What a sweep has measured, and its forms as a file, a table and text."""
