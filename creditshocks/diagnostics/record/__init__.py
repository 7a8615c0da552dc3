"""A model's forecast record: refits, yardsticks and scores."""
