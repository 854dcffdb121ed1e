"""Watching over a running installation: metrics, the nightly check and backup, the daily mail and the doctor."""
