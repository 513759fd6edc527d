"""What was measured: operators, their labels, and the apparatus that they describe."""
