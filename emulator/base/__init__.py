"""The lowest layer: errors, arrays, limits, schemas, text documents and atomic files."""
