"""Solactive US Corporate Leverage: long on low debt, short on high debt."""
