"""What the linear forms of the constructs share: big-Ms, the digits of an integer, and valid inequalities."""
