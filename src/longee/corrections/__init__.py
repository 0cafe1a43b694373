"""Auxiliary models that are fitted before an equation and supply its inputs. None imports another."""
