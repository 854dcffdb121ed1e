"""The payment run: it charges saved instruments and submits refunds, and recovers what a crash left open."""
