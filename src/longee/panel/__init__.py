"""Subjects, times, sites and the schedule of visits."""
