"""Tables: from cells, through a role for every column, to a record."""
