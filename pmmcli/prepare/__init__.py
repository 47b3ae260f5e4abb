"""From a Problem to the scaled saddle form that the methods take, and back."""
