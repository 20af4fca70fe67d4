"""Bytes in, Arrow out: text, Excel, Parquet, folders and URIs; and writing."""
