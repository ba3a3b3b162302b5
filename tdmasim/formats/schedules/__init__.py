"""Read schedules that other tools made, and export a plan's frame for them."""
