"""A program that knows nothing of lfi. Put your own, in any language, in its place."""

import random
import sys

arrivals, service = float(sys.argv[1]), float(sys.argv[2])
steps, seed = int(sys.argv[3]), int(sys.argv[4])
random.seed(seed)
waiting = 0
print("day,waiting,treated")
for day in range(1, steps + 1):  # 2,000 people who may join a hospital's waiting list
    waiting += sum(random.random() < arrivals for _ in range(2000 - waiting))
    treated = sum(random.random() < service for _ in range(waiting))
    waiting -= treated
    print(f"{day},{waiting},{treated}")
