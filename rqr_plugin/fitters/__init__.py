"""The fitters that users call. They check arguments, delegate and label the results."""
