"""Convex solvers for measures under interval constraints. Nothing here knows any finance."""
