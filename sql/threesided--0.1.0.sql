-- The access method, its operator classes and its functions.
--
-- This runs as a superuser, in a schema where others may have made functions and operators. So every
-- name that is not the extension's own has its schema, and every own function its argument types.

CREATE FUNCTION threesided_handler(pg_catalog.internal) RETURNS pg_catalog.index_am_handler
    LANGUAGE c AS 'MODULE_PATHNAME';

CREATE ACCESS METHOD threesided TYPE INDEX HANDLER threesided_handler;
COMMENT ON ACCESS METHOD threesided IS 'external priority search tree';

-- The planner hook uses this operator to tell a scan its direction. It claims to sort by a family
-- that has no members, so no ORDER BY that a user writes with it is ever handed to the index.
CREATE FUNCTION threesided_order(pg_catalog.anyelement, pg_catalog.text) RETURNS pg_catalog.anyelement
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME';
CREATE OPERATOR ~>> (LEFTARG = pg_catalog.anyelement, RIGHTARG = pg_catalog.text,
    FUNCTION = threesided_order);
COMMENT ON OPERATOR ~>> (pg_catalog.anyelement, pg_catalog.text)
    IS 'direction of a threesided scan; returns its left side';
CREATE OPERATOR FAMILY threesided_unsortable USING btree;

-- Each family has the five comparisons of its B-tree namesake, between any two of its types.
DO $$
DECLARE
    family pg_catalog.record;
    member pg_catalog.regtype;
    other pg_catalog.regtype;
    comparisons constant pg_catalog.text :=
        'OPERATOR 1 pg_catalog.< (%1$s, %2$s), OPERATOR 2 pg_catalog.<= (%1$s, %2$s), '
        'OPERATOR 3 pg_catalog.= (%1$s, %2$s), OPERATOR 4 pg_catalog.>= (%1$s, %2$s), '
        'OPERATOR 5 pg_catalog.> (%1$s, %2$s)';
BEGIN
    FOR family IN
        SELECT * FROM (VALUES
            ('integer_ops', '{pg_catalog.int2, pg_catalog.int4, pg_catalog.int8}'::pg_catalog.regtype[]),
            ('float_ops', '{pg_catalog.float4, pg_catalog.float8}'),
            ('datetime_ops', '{pg_catalog.date, pg_catalog.timestamp, pg_catalog.timestamptz}'),
            ('numeric_ops', '{pg_catalog.numeric}'),
            ('time_ops', '{pg_catalog.time}'),
            ('interval_ops', '{pg_catalog.interval}'),
            ('money_ops', '{pg_catalog.money}'),
            ('uuid_ops', '{pg_catalog.uuid}'),
            ('network_ops', '{pg_catalog.inet}'),
            ('bool_ops', '{pg_catalog.bool}'),
            ('enum_ops', '{pg_catalog.anyenum}'),
            ('text_ops', '{pg_catalog.text}')
        ) AS families (name, members)
    LOOP
        EXECUTE pg_catalog.format('CREATE OPERATOR FAMILY %I USING threesided', family.name);
        FOREACH member IN ARRAY family.members LOOP
            EXECUTE pg_catalog.format(
                'CREATE OPERATOR CLASS %I DEFAULT FOR TYPE %s USING threesided FAMILY %I AS %s',
                (SELECT pg_catalog.replace(typname, 'any', '') OPERATOR(pg_catalog.||) '_ops' FROM pg_catalog.pg_type
                 WHERE oid OPERATOR(pg_catalog.=) member::pg_catalog.oid),
                member, family.name, pg_catalog.format(comparisons, member, member));
            FOREACH other IN ARRAY pg_catalog.array_remove(family.members, member) LOOP
                EXECUTE pg_catalog.format('ALTER OPERATOR FAMILY %I USING threesided ADD %s',
                    family.name, pg_catalog.format(comparisons, member, other));
            END LOOP;
        END LOOP;
        EXECUTE pg_catalog.format(
            'ALTER OPERATOR FAMILY %I USING threesided '
            'ADD OPERATOR 6 ~>> (pg_catalog.anyelement, pg_catalog.text) '
            'FOR ORDER BY threesided_unsortable',
            family.name);
    END LOOP;
END
$$;

CREATE FUNCTION threesided_check(index pg_catalog.regclass) RETURNS pg_catalog.void
    LANGUAGE c STRICT PARALLEL RESTRICTED AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION threesided_check(pg_catalog.regclass)
    IS 'verify a threesided index against itself and its table';

CREATE FUNCTION threesided_stats(index pg_catalog.regclass)
    RETURNS TABLE (
        relation pg_catalog.regclass, format_version pg_catalog.int4, entries pg_catalog.int8,
        null_entries pg_catalog.int8, height pg_catalog.int4, pages pg_catalog.int8,
        catalogs pg_catalog.int8, buckets pg_catalog.int8, low_covers pg_catalog.int8,
        high_covers pg_catalog.int8, free_pages pg_catalog.int8, bucket_fill pg_catalog.float8,
        cover_fill pg_catalog.float8, open_buckets pg_catalog.int8, covers_due pg_catalog.int8,
        upper pg_catalog.text, auxiliary_pages pg_catalog.int8, auxiliary_entries pg_catalog.int8,
        guides pg_catalog.int8, slabs pg_catalog.int8, slab_pages pg_catalog.int8)
    LANGUAGE c STRICT PARALLEL RESTRICTED ROWS 1 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION threesided_stats(pg_catalog.regclass)
    IS 'count the pages and entries of a threesided index';

-- Being asked about a call loads the library, whose planner hook then lets the call stream.
CREATE FUNCTION threesided_support(pg_catalog.internal) RETURNS pg_catalog.internal
    LANGUAGE c STRICT AS 'MODULE_PATHNAME';

CREATE FUNCTION threesided_skyline(
        row_type pg_catalog.anyelement, index pg_catalog.regclass,
        x_best pg_catalog.text, y_best pg_catalog.text,
        x_from pg_catalog."any" DEFAULT NULL, x_to pg_catalog."any" DEFAULT NULL,
        y_from pg_catalog."any" DEFAULT NULL, y_to pg_catalog."any" DEFAULT NULL,
        in_group pg_catalog."any" DEFAULT NULL)
    RETURNS SETOF pg_catalog.anyelement
    LANGUAGE c STABLE PARALLEL RESTRICTED ROWS 20 SUPPORT threesided_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION threesided_skyline(
        pg_catalog.anyelement, pg_catalog.regclass, pg_catalog.text, pg_catalog.text,
        pg_catalog."any", pg_catalog."any", pg_catalog."any", pg_catalog."any", pg_catalog."any")
    IS 'the rows in a box that no other beats on both x and y';

CREATE FUNCTION threesided_visible(
        row_type pg_catalog.anyelement, index pg_catalog.regclass,
        x pg_catalog."any", y pg_catalog."any", in_group pg_catalog."any" DEFAULT NULL)
    RETURNS SETOF pg_catalog.anyelement
    LANGUAGE c STABLE PARALLEL RESTRICTED ROWS 80 SUPPORT threesided_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION threesided_visible(
        pg_catalog.anyelement, pg_catalog.regclass, pg_catalog."any", pg_catalog."any", pg_catalog."any")
    IS 'the rows that are rectangularly visible from a point';
