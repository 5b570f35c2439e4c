"""File formats, one module each: text or bytes in, objects out."""
