"""The paper: Moore's greedy algorithm, and the augmented tree that makes it O(n log n)."""
