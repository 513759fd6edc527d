class SmoothCost:
    size: int
