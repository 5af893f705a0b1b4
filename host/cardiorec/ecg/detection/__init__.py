"""Finding the beats of one lead, and the stretches in which they cannot be found."""
