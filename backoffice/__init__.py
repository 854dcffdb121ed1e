"""The back office: pages, API and commands for staff and their systems."""

from shared import old_names

old_names.install()
