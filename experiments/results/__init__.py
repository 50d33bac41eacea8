"""Result folders: what was asked, what came of it, and how to repeat it."""
