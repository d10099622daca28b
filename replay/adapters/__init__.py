"""The policies to compare, behind one interface: built in, in Python, or a column of choices."""
