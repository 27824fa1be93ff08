"""What a monitor reads from a policy, and from the rows that it served."""
