"""What providers hold for us and pay out: their balance lines and payouts, tied to our books and to the bank."""
