"""The KKT system of a Newton step: its matrix, its back ends, and the choice among them."""
