"""Tsang, Olsen and Masry (2012): margin, closure and the sale that crashes a market."""
