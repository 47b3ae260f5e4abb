"""From a Problem to the scaled form form that the methods take, and back."""
