"""Plan one scenario, check and simulate the plan, and judge the result."""
