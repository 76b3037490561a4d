-- A new installation runs this too, after the script of 0.1.0, whose rule on names holds here.

COMMENT ON FUNCTION threesided_check(pg_catalog.regclass)
    IS 'verify a threesided index, and those of its table''s partitions or children';
COMMENT ON FUNCTION threesided_stats(pg_catalog.regclass)
    IS 'count the pages and entries of a threesided index, and of its table''s partitions or children';

-- The planner hook uses this operator to tell a scan the arms of an OR. No query can call it, since
-- no SQL expression has the type of its right side.
CREATE FUNCTION threesided_arms(pg_catalog.anyelement, pg_catalog.internal) RETURNS pg_catalog.bool
    LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
CREATE OPERATOR ~|| (LEFTARG = pg_catalog.anyelement, RIGHTARG = pg_catalog.internal,
    FUNCTION = threesided_arms);
COMMENT ON OPERATOR ~|| (pg_catalog.anyelement, pg_catalog.internal)
    IS 'alternatives of a threesided scan; always true';

DO $$
DECLARE
    class pg_catalog.record;
    family pg_catalog.name;
    comparisons constant pg_catalog.text :=
        'OPERATOR 1 pg_catalog.< (%1$s, %2$s), OPERATOR 2 pg_catalog.<= (%1$s, %2$s), '
        'OPERATOR 3 pg_catalog.= (%1$s, %2$s), OPERATOR 4 pg_catalog.>= (%1$s, %2$s), '
        'OPERATOR 5 pg_catalog.> (%1$s, %2$s)';
BEGIN
    FOR class IN
        SELECT * FROM (VALUES
            ('bpchar_ops', 'pg_catalog.bpchar'), ('bytea_ops', 'pg_catalog.bytea'), ('oid_ops', 'pg_catalog.oid')
        ) AS classes (name, member)
    LOOP
        EXECUTE pg_catalog.format(
            'CREATE OPERATOR CLASS %I DEFAULT FOR TYPE %s USING threesided AS %s',
            class.name, class.member, pg_catalog.format(comparisons, class.member, class.member));
        EXECUTE pg_catalog.format(
            'ALTER OPERATOR FAMILY %I USING threesided '
            'ADD OPERATOR 6 ~>> (pg_catalog.anyelement, pg_catalog.text) '
            'FOR ORDER BY threesided_unsortable',
            class.name);
    END LOOP;

    -- As in a B-tree, names are in the family of text.
    EXECUTE pg_catalog.format(
        'CREATE OPERATOR CLASS name_ops DEFAULT FOR TYPE pg_catalog.name USING threesided FAMILY text_ops AS %s',
        pg_catalog.format(comparisons, 'pg_catalog.name', 'pg_catalog.name'));
    EXECUTE pg_catalog.format('ALTER OPERATOR FAMILY text_ops USING threesided ADD %s, %s',
        pg_catalog.format(comparisons, 'pg_catalog.name', 'pg_catalog.text'),
        pg_catalog.format(comparisons, 'pg_catalog.text', 'pg_catalog.name'));

    FOREACH family IN ARRAY '{integer_ops, float_ops, datetime_ops, numeric_ops, time_ops, interval_ops,
        money_ops, uuid_ops, network_ops, bool_ops, enum_ops, text_ops, bpchar_ops, bytea_ops,
        oid_ops}'::pg_catalog.name[]
    LOOP
        EXECUTE pg_catalog.format(
            'ALTER OPERATOR FAMILY %I USING threesided '
            'ADD OPERATOR 7 ~|| (pg_catalog.anyelement, pg_catalog.internal)',
            family);
    END LOOP;
END
$$;
