"""Each job through the real command or server, beside its floor in the same run. See docs/performance.md."""
