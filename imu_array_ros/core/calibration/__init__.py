"""The record of a sensor, poses from TF, and the offline fit."""
