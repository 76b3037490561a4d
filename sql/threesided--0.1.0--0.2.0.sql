-- A new installation runs this too, after the script of 0.1.0, whose rule on names holds here.

COMMENT ON FUNCTION threesided_check(pg_catalog.regclass)
    IS 'verify a threesided index, and those of its table''s partitions or children';
COMMENT ON FUNCTION threesided_stats(pg_catalog.regclass)
    IS 'count the pages and entries of a threesided index, and of its table''s partitions or children';
