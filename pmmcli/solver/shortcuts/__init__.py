"""Cheap ways to the answer of special problems. Each only proposes points, and the methods take over where it fails."""
