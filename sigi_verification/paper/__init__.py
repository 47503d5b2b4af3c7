"""The paper's method: two sum-of-squares programs on a fixed ellipsoid Q."""
