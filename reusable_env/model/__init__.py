"""What a problem is: durations, reward curves, classes, resources and the fluid bound."""
