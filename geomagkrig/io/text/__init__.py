"""Bytes to named columns: decompression, encodings, dialects and the spelling of numbers."""
