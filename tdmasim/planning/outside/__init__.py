"""Plans for slots that someone else chose."""
