"""What a run measures. Each observable is one module; `catalogue.py` lists them."""
