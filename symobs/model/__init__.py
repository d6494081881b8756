"""What the user gives: text, matrices, poles, periods and systems."""
