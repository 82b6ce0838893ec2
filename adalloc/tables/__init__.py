"""Any file in, a table of text cells out. Nothing here knows of ads."""
