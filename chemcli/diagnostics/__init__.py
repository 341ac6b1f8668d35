"""What a run says of itself: estimates, gains and notices, as values. `wording` alone makes words of them."""
