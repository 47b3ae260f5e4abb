"""The methods. Each is a generator of iterates on a StandardForm, and returns when it can do no better."""
