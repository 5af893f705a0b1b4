"""Exports of acquisition systems and exercise carts."""
