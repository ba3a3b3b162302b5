"""Other tools' schedules, in and out."""
