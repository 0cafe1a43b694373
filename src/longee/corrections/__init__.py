"""Fitted pieces that an equation depends on. None of them knows another."""
