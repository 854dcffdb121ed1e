"""The back office: pages, API and commands for staff and their systems."""
