"""Devices, threads and collectives."""
