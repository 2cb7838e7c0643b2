"""Which of a model's steps meet which rows of the data: clocks, time labels, periods and events."""
