"""The analyses of a file's groups, as a page, a spreadsheet or JSON."""
