"""Solactive Euro Premia: long on value and quality, half short on the largest stocks."""
