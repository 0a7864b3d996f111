"""What everything stands on: errors, arrays, limits, schemas, text documents and atomic files."""
