"""Bringing a robot into service: the doctor and identification."""
