"""Exports of electrocardiographs, Holter recorders and ambulatory pressure monitors."""
