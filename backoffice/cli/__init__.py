"""The commands. `loading.py` lists them, and imports a command's module when it is called."""
