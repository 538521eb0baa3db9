//! Files and tables: text as people save it, Arrow, Polars and Parquet.
