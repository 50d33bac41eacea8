"""The Mesa model. Importing Mesa is slow and changes global settings, so this file imports nothing."""
