org: acme
env.prod:
  - SEALED
  - PLAIN
  - LATE
