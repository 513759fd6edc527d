"""From a Problem to its optimum, for any kind of experiment."""
