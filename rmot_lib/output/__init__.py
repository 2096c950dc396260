"""What the library writes: files, numbers as text, and figures."""
