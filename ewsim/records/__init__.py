"""The stored records: their files, which of them count, and checking them."""
