"""Make plans from outside schedules, whose slots were chosen by the user or by another tool."""
