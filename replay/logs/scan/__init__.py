"""Compiled tokenizers. They split text and read plain numbers, and leave the rest to Python."""
