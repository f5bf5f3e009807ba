"""The readers and writers that every stored file goes through."""
