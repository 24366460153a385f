"""Stored records: the files, which of them count, and checking them."""
