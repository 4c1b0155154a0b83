"""Answers as people read them: sentences, terminal tables, CSV and charts."""
