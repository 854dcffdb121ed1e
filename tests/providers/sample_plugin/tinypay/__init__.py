"""TinyPay, a made-up payment provider."""
