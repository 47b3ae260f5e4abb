"""Tables: from delimited text or a DataFrame to named columns."""
