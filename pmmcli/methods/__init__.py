"""The methods. Each generates points, and never says whether one is optimal."""
