"""The part "identity": an exact change of coordinates makes a loop constant, with parameters or no period."""
