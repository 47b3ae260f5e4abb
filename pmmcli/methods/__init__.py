"""The methods. Each is a generator of iterates on a Saddle, and returns when it can do no better."""
