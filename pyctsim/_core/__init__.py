"""The compiled core. It trusts its callers: the facade validates."""
