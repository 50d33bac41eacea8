"""The live page. Only `app` needs the dashboard extra."""
