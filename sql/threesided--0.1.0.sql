-- The access method, its operator classes and its functions.

CREATE FUNCTION threesided_handler(internal) RETURNS index_am_handler
    LANGUAGE c AS 'MODULE_PATHNAME';

CREATE ACCESS METHOD threesided TYPE INDEX HANDLER threesided_handler;
COMMENT ON ACCESS METHOD threesided IS 'external priority search tree';

-- The planner hook uses this operator to tell a scan its direction. It claims to sort by a family
-- that has no members, so no ORDER BY that a user writes with it is ever handed to the index.
CREATE FUNCTION threesided_order(anyelement, text) RETURNS anyelement
    LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME';
CREATE OPERATOR ~>> (LEFTARG = anyelement, RIGHTARG = text, FUNCTION = threesided_order);
COMMENT ON OPERATOR ~>> (anyelement, text) IS 'direction of a threesided scan; returns its left side';
CREATE OPERATOR FAMILY threesided_unsortable USING btree;

-- Each family has the five comparisons of its B-tree namesake, between any two of its types.
DO $$
DECLARE
    family record;
    member regtype;
    other regtype;
    comparisons constant text :=
        'OPERATOR 1 pg_catalog.< (%1$s, %2$s), OPERATOR 2 pg_catalog.<= (%1$s, %2$s), '
        'OPERATOR 3 pg_catalog.= (%1$s, %2$s), OPERATOR 4 pg_catalog.>= (%1$s, %2$s), '
        'OPERATOR 5 pg_catalog.> (%1$s, %2$s)';
BEGIN
    FOR family IN
        SELECT * FROM (VALUES
            ('integer_ops', '{int2, int4, int8}'::regtype[]),
            ('float_ops', '{float4, float8}'),
            ('datetime_ops', '{date, timestamp, timestamptz}'),
            ('numeric_ops', '{numeric}'),
            ('time_ops', '{time}'),
            ('interval_ops', '{interval}'),
            ('money_ops', '{money}'),
            ('uuid_ops', '{uuid}'),
            ('network_ops', '{inet}'),
            ('bool_ops', '{bool}'),
            ('enum_ops', '{anyenum}'),
            ('text_ops', '{text}')
        ) AS families (name, members)
    LOOP
        EXECUTE format('CREATE OPERATOR FAMILY %I USING threesided', family.name);
        FOREACH member IN ARRAY family.members LOOP
            EXECUTE format(
                'CREATE OPERATOR CLASS %I DEFAULT FOR TYPE %s USING threesided FAMILY %I AS %s',
                (SELECT replace(typname, 'any', '') || '_ops' FROM pg_catalog.pg_type WHERE oid = member::oid),
                member, family.name, format(comparisons, member, member));
            FOREACH other IN ARRAY array_remove(family.members, member) LOOP
                EXECUTE format('ALTER OPERATOR FAMILY %I USING threesided ADD %s',
                    family.name, format(comparisons, member, other));
            END LOOP;
        END LOOP;
        EXECUTE format(
            'ALTER OPERATOR FAMILY %I USING threesided '
            'ADD OPERATOR 6 ~>> (anyelement, text) FOR ORDER BY threesided_unsortable',
            family.name);
    END LOOP;
END
$$;

CREATE FUNCTION threesided_check(index regclass) RETURNS void
    LANGUAGE c STRICT PARALLEL RESTRICTED AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION threesided_check IS 'verify a threesided index against itself and its table';

CREATE FUNCTION threesided_stats(index regclass)
    RETURNS TABLE (
        relation regclass, format_version integer, entries bigint, null_entries bigint,
        height integer, pages bigint, catalogs bigint, buckets bigint, low_covers bigint,
        high_covers bigint, free_pages bigint, bucket_fill double precision,
        cover_fill double precision, open_buckets bigint, covers_due bigint, upper text,
        auxiliary_pages bigint, auxiliary_entries bigint, guides bigint, slabs bigint,
        slab_pages bigint)
    LANGUAGE c STRICT PARALLEL RESTRICTED ROWS 1 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION threesided_stats IS 'count the pages and entries of a threesided index';

-- Being asked about a call loads the library, whose planner hook then lets the call stream.
CREATE FUNCTION threesided_support(internal) RETURNS internal
    LANGUAGE c STRICT AS 'MODULE_PATHNAME';

CREATE FUNCTION threesided_skyline(
        row_type anyelement, index regclass, x_best text, y_best text,
        x_from "any" DEFAULT NULL, x_to "any" DEFAULT NULL,
        y_from "any" DEFAULT NULL, y_to "any" DEFAULT NULL, in_group "any" DEFAULT NULL)
    RETURNS SETOF anyelement
    LANGUAGE c STABLE PARALLEL RESTRICTED ROWS 20 SUPPORT threesided_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION threesided_skyline IS 'the rows in a box that no other beats on both x and y';

CREATE FUNCTION threesided_visible(
        row_type anyelement, index regclass, x "any", y "any", in_group "any" DEFAULT NULL)
    RETURNS SETOF anyelement
    LANGUAGE c STABLE PARALLEL RESTRICTED ROWS 80 SUPPORT threesided_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION threesided_visible IS 'the rows that are rectangularly visible from a point';
